"""Who is recording: the `by` of a stored event."""

import getpass
import os
from functools import cache


@cache
def local_user() -> str:
    """The account that runs this process, as the system names it. It is not authenticated."""
    try:
        name = getpass.getuser()
    except (KeyError, OSError):
        name = str(os.getuid())  # a container's user may have no name
    return "user:" + name.encode(errors="backslashreplace").decode()[:100]


def token(name: str) -> str:
    return f"token:{name}"


def kafka(topic: str) -> str:
    return f"kafka:{topic}"


LOOPBACK = "http:loopback"
"""Anyone on the machine, while the service has no tokens."""
