"""Checkpoints (c2sp.org/tlog-checkpoint) as signed notes (c2sp.org/signed-note), with Ed25519."""

import re
from base64 import b64decode, b64encode
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from costbank_events.errors import Fault, Refusal

_ED25519 = b"\x01"
_NAME = r"[^\s+\x00-\x1f\x7f]+"
_SECRET = "PRIVATE+KEY+"


def _key_id(name: str, public: bytes) -> bytes:
    return sha256(name.encode() + b"\n" + _ED25519 + public).digest()[:4]


def _spelled(name: str, key_id: bytes, key: bytes) -> str:
    return f"{name}+{key_id.hex()}+{b64encode(_ED25519 + key).decode()}"


def _parsed(text: str, what: str) -> tuple[str, bytes, bytes]:
    match = re.fullmatch(rf"({_NAME})\+([0-9a-f]{{8}})\+([A-Za-z0-9+/]{{44}})", text.strip())
    if not match or not (key := b64decode(match[3])).startswith(_ED25519):
        raise Refusal(f"this is not {what}")
    return match[1], bytes.fromhex(match[2]), key[1:]


@dataclass(frozen=True)
class Verifier:
    """The public half of a key, spelled `name+id+key`."""

    name: str
    public: bytes

    @classmethod
    def parse(cls, text: str) -> "Verifier":
        name, key_id, public = _parsed(text, "an Ed25519 verifier key, spelled name+id+key")
        if key_id != _key_id(name, public):
            raise Refusal("the verifier key's id does not match its name and key: check the copy")
        return cls(name, public)

    @property
    def id(self) -> bytes:
        return _key_id(self.name, self.public)

    def __str__(self) -> str:
        return _spelled(self.name, self.id, self.public)

    def open(self, note: str) -> str:
        """The text of a note that this key signed. Other keys' signatures are passed over."""
        match = re.fullmatch(
            rf"([^\x00-\x09\x0b-\x1f]*\n)\n((?:— {_NAME} [A-Za-z0-9+/]+=*\n){{1,100}})", note
        )
        if not match:
            raise Fault("the checkpoint is not a signed note")
        signed = False
        for line in match[2].splitlines():
            _, name, encoded = line.split(" ")
            try:
                raw = b64decode(encoded, validate=True)
                if (name, raw[:4]) == (self.name, self.id):
                    Ed25519PublicKey.from_public_bytes(self.public).verify(
                        raw[4:], match[1].encode()
                    )
                    signed = True
            except (InvalidSignature, ValueError):
                raise Fault("the checkpoint's signature is wrong") from None
        if not signed:
            raise Fault(f"the checkpoint has no signature by the key {self.name}+{self.id.hex()}")
        return match[1]


class Signer:
    def __init__(self, name: str, seed: bytes | None = None) -> None:
        """A new key, unless its seed is given."""
        if not re.fullmatch(_NAME, name):
            raise Refusal("a key's name has no spaces and no '+'; a domain name does well")
        self._key = (
            Ed25519PrivateKey.from_private_bytes(seed) if seed else Ed25519PrivateKey.generate()
        )
        self.verifier = Verifier(name, self._key.public_key().public_bytes_raw())

    @classmethod
    def parse(cls, text: str) -> "Signer":
        what = "a signing key; `costbank keygen` makes one"
        if not text.startswith(_SECRET):
            raise Refusal(f"this is not {what}")
        name, key_id, seed = _parsed(text.removeprefix(_SECRET), what)
        signer = cls(name, seed)
        if signer.verifier.id != key_id:
            raise Refusal("the signing key is damaged")
        return signer

    def secret(self) -> str:
        return _SECRET + _spelled(
            self.verifier.name, self.verifier.id, self._key.private_bytes_raw()
        )

    def sign(self, text: str) -> str:
        signature = b64encode(self.verifier.id + self._key.sign(text.encode())).decode()
        return f"{text}\n— {self.verifier.name} {signature}\n"


class Checkpoint(NamedTuple):
    origin: str
    size: int
    root: bytes

    @classmethod
    def parse(cls, text: str) -> "Checkpoint":
        match = re.match(r"(.+)\n(0|[1-9][0-9]{0,17})\n([A-Za-z0-9+/]{43}=)\n", text)
        if not match:
            raise Fault("the signed note is not a checkpoint")
        return cls(match[1], int(match[2]), b64decode(match[3]))

    def __str__(self) -> str:
        return f"{self.origin}\n{self.size}\n{b64encode(self.root).decode()}\n"
