"""What the running service knows of its own progress, for health checks and metrics."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Literal

import structlog

from costbank.usecases.recording.book_writer import Outcome

log = structlog.get_logger()

_STALLED_AFTER = 30.0

State = Literal["starting", "catching_up", "ok", "reconnecting", "waiting_for_broker", "fenced"]
"""While `catching_up`, the feed may hold what the ledger lacks, and a write could part the two.
`reconnecting` follows one failure, which is routine."""


@dataclass
class Status:
    """Written by HTTP and Kafka as they work, and read by `/healthz` and `/metrics`."""

    has_broker: bool = False
    write_failure: Callable[[], str] = str
    """Why the last write to the ledger failed, or ''."""
    state: State = "starting"
    lag: dict[int, int] = field(default_factory=dict)
    """For each partition, how many offsets are still to be read."""
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Events since the start, by outcome and by route, which metrics and logs call `door`."""
    offsets: dict[int, int] = field(default_factory=dict)
    """For each partition of the events topic, the first offset not yet read."""
    heard: float = 0
    """When a mirror last heard from the writer, in seconds since 1970."""
    feed_incomplete: bool = False
    acks_from_feed: bool = False
    written: asyncio.Event = field(default_factory=asyncio.Event)
    """Set to have the feed published without delay."""
    _warned: set[tuple[str, ...]] = field(default_factory=set)
    _progressed: float = field(default_factory=monotonic)

    def count(self, route: str, outcome: Outcome, rejected: int = 0) -> None:
        """Add an outcome to a route's counters, and log its warnings."""
        self.counts["accepted", route] += outcome.accepted
        self.counts["duplicate", route] += outcome.duplicates
        self.counts["rejected", route] += rejected
        self.counts["warned", route] += len(outcome.warnings)
        for warning in outcome.warnings:
            log.warning("accepted, but it looks like a mistake", door=route, warning=warning)

    def warn_once(self, message: str, **about: str) -> None:
        if (key := (message, *about.values())) not in self._warned:
            self._warned.add(key)
            log.warning(message, **about)

    def enter(self, state: State) -> None:
        self.state = state
        self.progress()

    def progress(self) -> None:
        """Records were committed, or there were none to read."""
        self._progressed = monotonic()

    @property
    def health(self) -> str:
        """A connection proves nothing: a consumer with lag is well only while it moves."""
        if self.write_failure():
            return "cannot_write"
        if not self.has_broker:
            return "ok"
        if self.state not in ("ok", "reconnecting"):
            return "waiting_for_broker" if self.state == "starting" else self.state
        if self.feed_incomplete:
            return "feed_incomplete"
        return "stalled" if monotonic() - self._progressed > _STALLED_AFTER else "ok"
