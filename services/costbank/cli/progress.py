"""Progress on standard error."""

from collections.abc import Callable
from time import monotonic

import click

_SECONDS = 2


def counter(what: str) -> Callable[[int], None]:
    """Silent for the first seconds, so only a long job shows any."""
    last = monotonic()

    def report(count: int) -> None:
        nonlocal last
        if monotonic() - last > _SECONDS:
            last = monotonic()
            click.echo(f"{count:,} events {what}", err=True)

    return report
