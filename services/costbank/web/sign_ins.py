"""Browsers that are signed in. The service keeps them in memory, so a restart ends them all."""

import secrets
from dataclasses import dataclass, field
from time import monotonic
from typing import Final

COOKIE: Final = "costbank_token"
_MOST_FOR_A_TOKEN = 50


@dataclass
class SignIn:
    token: str
    used: float = field(default_factory=monotonic)
    unsent: tuple[str, dict[str, str]] = ("", {})
    """The path and the fields of a form that was sent while nobody was signed in."""


class SignIns:
    def __init__(self, idle_seconds: float) -> None:
        self._idle_seconds = idle_seconds
        self._by_id: dict[str, SignIn] = {}

    def start(self, new: SignIn) -> str:
        """Gives the cookie's value."""
        oldest = monotonic() - self._idle_seconds
        self._by_id = {id: each for id, each in self._by_id.items() if each.used > oldest}
        own = sorted((each.used, id) for id, each in self._by_id.items() if each.token == new.token)
        for _, id in own[:-_MOST_FOR_A_TOKEN]:
            self.end(id)
        self._by_id[id := secrets.token_urlsafe(32)] = new
        return id

    def use(self, id: str) -> SignIn | None:
        found = self._by_id.get(id)
        if not found or monotonic() - found.used > self._idle_seconds:
            return None
        found.used = monotonic()
        return found

    def end(self, id: str) -> None:
        self._by_id.pop(id, None)
