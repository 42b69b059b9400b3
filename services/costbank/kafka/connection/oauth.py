"""Tokens for SASL/OAUTHBEARER: from a file that something else keeps fresh, or from an endpoint."""

import asyncio
import json
import re
from base64 import b64encode
from pathlib import Path
from time import monotonic
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit
from urllib.request import Request, urlopen

from aiokafka.abc import AbstractTokenProvider

from costbank_events.encodings import unicode_text
from costbank_events.errors import Refusal

_SECONDS = 10


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """Gives aiokafka a current token each time that it connects."""

    def __init__(
        self, file: str, url: str, scope: str, extensions: str, client: str, secret: str
    ) -> None:
        if bool(file) == bool(url):
            raise Refusal("OAUTHBEARER needs COSTBANK_KAFKA_TOKEN_FILE or COSTBANK_KAFKA_TOKEN_URL")
        address = urlsplit(url)
        is_local = address.scheme == "http" and address.hostname in (
            "localhost",
            "127.0.0.1",
            "::1",
        )
        if url and not (address.scheme == "https" or is_local):
            raise Refusal("COSTBANK_KAFKA_TOKEN_URL must start with https://")
        self._file, self._url, self._scope = file, url, scope
        self._credentials = b64encode(f"{quote(client, '')}:{quote(secret, '')}".encode()).decode()
        self._token, self._expires = "", 0.0
        pairs = [each.strip().partition("=")[::2] for each in extensions.split(",") if each.strip()]
        for name, value in pairs:
            # RFC 7628 allows these characters, and keeps the name auth for the token.
            if name == "auth" or not re.fullmatch("[A-Za-z]+=[ -~]+", f"{name}={value}"):
                raise Refusal(
                    "COSTBANK_KAFKA_SASL_EXTENSIONS takes NAME=VALUE, with commas between them. "
                    "A name is letters, and is not auth"
                )
        self._extensions = dict(pairs)

    def extensions(self) -> dict[str, str]:
        return self._extensions

    async def token(self) -> str:
        if self._file:
            try:
                return unicode_text(Path(self._file).read_bytes()).strip()
            except (OSError, ValueError) as error:
                raise Refusal(f"COSTBANK_KAFKA_TOKEN_FILE cannot be read: {error}") from None
        if monotonic() >= self._expires:
            await asyncio.to_thread(self._fetch)
        return self._token

    def _fetch(self) -> None:
        """The client credentials grant of RFC 6749."""
        form = {"grant_type": "client_credentials"} | (
            {"scope": self._scope} if self._scope else {}
        )
        request = Request(self._url, urlencode(form).encode())
        request.add_unredirected_header("Authorization", f"Basic {self._credentials}")
        try:
            with urlopen(request, timeout=_SECONDS) as response:
                answer = json.load(response)
            self._token = answer["access_token"]
            self._expires = monotonic() + float(answer.get("expires_in", 60)) / 2
        except HTTPError as error:
            if error.code >= 500 or error.code == 429:
                raise
            raise Refusal(
                f"authentication failed: the token endpoint answered {error.code}"
            ) from None
        except (ValueError, KeyError, TypeError):
            raise Refusal("the token endpoint's answer has no access_token") from None
