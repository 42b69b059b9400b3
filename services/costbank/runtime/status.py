"""What the running service knows of its own progress, for health checks and metrics."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

import structlog

from costbank.usecases.recording.book_writer import Outcome

log = structlog.get_logger()

_STALLED_AFTER = 30.0


@dataclass
class Status:
    """Written by HTTP and Kafka as they work, and read by `/healthz` and `/metrics`."""

    has_broker: bool = False
    write_failure: Callable[[], str] = str
    """Why the last write to the ledger failed, or ''."""
    connected: bool = False
    catching_up: bool = False
    """The feed holds records that the ledger has not seen. A write now could part the two."""
    lag: dict[int, int] = field(default_factory=dict)
    """For each partition, how many offsets are still to be read."""
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Events since the start, by outcome and by route, which metrics and logs call `door`."""
    offsets: dict[int, int] = field(default_factory=dict)
    """For each partition of the events topic, the first offset not yet read."""
    fenced: bool = False
    feed_incomplete: bool = False
    acks_from_feed: bool = False
    feed_checked: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once the feed has said who the writer is, or could not be reached."""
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
        if self.fenced:
            return "fenced"
        if self.catching_up:
            return "catching_up"
        if not self.connected:
            return "waiting_for_broker"
        if self.feed_incomplete:
            return "feed_incomplete"
        return "stalled" if monotonic() - self._progressed > _STALLED_AFTER else "ok"
