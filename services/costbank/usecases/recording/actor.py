"""Who is recording: the `by` of a stored event."""

import getpass
import os
from functools import cache

from costbank_ledger.ledger import Ledger


@cache
def local_user() -> str:
    """The account that runs this process, as the system names it. It is not authenticated."""
    try:
        name = getpass.getuser()
    except (KeyError, OSError, ImportError):  # a container's or a service's user may have no name
        name = str(os.getuid()) if hasattr(os, "getuid") else "unknown"
    return "user:" + name.encode(errors="backslashreplace").decode()[:100]


def token(name: str) -> str:
    return f"token:{name}"


def kafka(topic: str) -> str:
    return f"kafka:{topic}"


def is_filer(ledger: Ledger, by: str) -> bool:
    """Whoever can write the file, or reach a service that has no tokens, can do everything."""
    kind, _, name = by.partition(":")
    if kind == "token":
        # Two copies may each have made a token of that name, with different roles.
        query = "SELECT min(role = 'filer') FROM tokens WHERE name = ? AND revoked = ''"
        return bool(ledger.value(query, name))
    return kind != "kafka"


LOOPBACK = "http:loopback"
"""Anyone on the machine, while the service has no tokens."""
