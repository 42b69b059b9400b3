"""The file that holds the key with which bundles are signed."""

import os
from pathlib import Path

from costbank_events.encodings import unicode_text
from costbank_events.errors import NotFound, Refusal
from costbank_ledger.checkpoint import Signer


def key_path(ledger: Path, given: Path | None) -> Path:
    return given or ledger.with_suffix(".key")


def create_key(path: Path, name: str) -> Signer:
    signer = Signer(name)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise Refusal(f"{path} exists, and a key is never overwritten") from None
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(signer.secret() + "\n")
            file.flush()
            os.fsync(descriptor)
    except OSError as error:
        path.unlink()
        raise Refusal(f"the key {path} could not be written: {error.strerror}") from None
    return signer


def load_key(path: Path) -> Signer:
    if not path.is_file():
        raise NotFound(f"there is no signing key {path.name}; `costbank keygen NAME` makes one")
    return Signer.parse(unicode_text(path.read_bytes()))
