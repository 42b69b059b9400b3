"""Tying a command's write to the feed, as the service does for HTTP and Kafka."""

import asyncio
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from random import random
from time import monotonic, sleep

from costbank.kafka.connection.cluster import OUTAGES, connect, reason
from costbank.kafka.connection.settings import TIMEOUT, KafkaSettings
from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.follower import Feed
from costbank.kafka.feed.publisher import publishing
from costbank.kafka.feed.standing import FeedGone, check_standing
from costbank.kafka.service_lock import is_served
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording.roles import role
from costbank_events.errors import Conflict, CostbankError, Fault, Refusal
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger

_ASK_SECONDS = 8
_GLANCE_SECONDS = 4
# A service that has sent nothing for this long is frozen or cut off.
_SERVICE_SECONDS = 10


class NotConfirmed(Fault):
    """Written, and not known to be on the feed."""


@contextmanager
def commanding(ledger: Ledger, servers: str, warn: Callable[[str], None]) -> Iterator[None]:
    """Around all that a command writes to a ledger that has a feed."""
    ack = os.environ.get("COSTBANK_ACK") or "ledger"
    if ack not in ("ledger", "feed"):
        raise Refusal("COSTBANK_ACK must be ledger or feed")
    if own := role(ledger):
        yield  # the write is refused, unless it is of a token
        warn(f"this is on this {own} alone. The writer does not know of it")
        return
    link = _Link(ledger, servers, must_reach_feed=ack == "feed")
    try:
        link.check_writer()
        if ack == "feed" and (failure := link.reach_feed()):
            raise _refusal(failure)
        # Asked again, since an import may take minutes.
        ledger.before_commit = link.check_writer
        yield
    except claims.WriterReplaced:
        ledger.before_commit = lambda: None
        claims.give_up(ledger)
        raise
    ledger.before_commit = lambda: None
    if ack == "feed":
        link.confirm()
    elif cause := link.why_alone():
        warn(
            f"this is on this copy alone, and not yet on the feed: {cause}. Until it is, a "
            "failover or a restored backup would lose it"
        )


def _refusal(cause: str) -> Refusal:
    return Refusal(
        f"nothing was written, since with COSTBANK_ACK=feed all must reach the feed, and {cause}. "
        "With COSTBANK_ACK=ledger it is written to this copy alone"
    )


class _Link:
    def __init__(self, ledger: Ledger, servers: str, *, must_reach_feed: bool) -> None:
        assert ledger.path
        self._ledger, self._path = ledger, ledger.path
        topic = progress.feeds_read_by(ledger)[0]
        if must_reach_feed and (named := os.environ.get("COSTBANK_TOPIC") or topic) != topic:
            raise _refusal(
                f"its service last used the topic {topic}, and COSTBANK_TOPIC is {named}"
            )
        self._settings = KafkaSettings.load(servers, topic) if servers else None
        self._must_reach_feed = must_reach_feed
        self._failure = ""

    def check_writer(self) -> None:
        if self._settings and not self._failure:
            self._failure = asyncio.run(self._ask(self._settings))
        if self._failure and self._must_reach_feed:
            raise _refusal(self._failure)

    async def _ask(self, settings: KafkaSettings) -> str:
        """Gives why the feed could not answer, or ''."""
        try:
            async with asyncio.timeout(_ASK_SECONDS), connect(settings) as cluster:
                await check_standing(cluster, self._ledger)
        except FeedGone as gone:
            return f"{gone}. Its service starts a new one"
        except Conflict:
            raise
        except (*OUTAGES, Refusal) as error:
            return f"Kafka at {settings.servers} cannot be used ({reason(error, _ASK_SECONDS)})"
        return ""

    def _wait_for_service(self, heads: dict[str, int], seconds: float) -> int:
        """Gives how far the feed is then still short."""
        deadline = monotonic() + seconds
        while (short := progress.short_of(self._ledger, heads)) and monotonic() < deadline:
            if role(self._ledger) or not is_served(self._path):
                break
            sleep(0.02)
        return short

    def why_alone(self) -> str:
        if not self._wait_for_service(progress.heads(self._ledger), _GLANCE_SECONDS):
            return ""
        is_running = is_served(self._path)
        return self._failure or (
            "the service has not sent it yet" if is_running else "no service is sending the feed"
        )

    def reach_feed(self) -> str:
        """Have all that the ledger holds put on the feed. Gives why it is not, or ''."""
        ledger = self._ledger
        progress.ping(ledger)
        heads, moved = progress.heads(ledger), monotonic()
        short = progress.short_of(ledger, heads)
        while left := self._wait_for_service(heads, _SERVICE_SECONDS):
            if role(ledger):
                raise claims.WriterReplaced({})
            if left < short:
                short, moved = left, monotonic()
            elif not self._settings:
                return "no service is sending it, and COSTBANK_KAFKA is not set"
            else:
                try:
                    asyncio.run(self._publish(self._settings, heads))
                except OUTAGES as error:
                    if monotonic() - moved > TIMEOUT:
                        return f"Kafka at {self._settings.servers} cannot be used ({reason(error)})"
                    sleep(random())  # another command may have fenced this one
        return ""

    async def _publish(self, settings: KafkaSettings, heads: dict[str, int]) -> None:
        with open_ledger(self._path) as ledger, closing(WriterThread(ledger)) as writer:
            async with connect(settings) as cluster:
                feed = Feed(cluster, writer, Status())
                await feed.open()
                await feed.catch_up()  # so that a replaced writer does not fence the new one
                transactions = await writer.do(progress.is_transactional)
                async with publishing(cluster, writer, feed, transactions=transactions) as sender:
                    while await writer.do(progress.short_of, heads) and await sender.send_next():
                        pass
                    with suppress(*OUTAGES):
                        await feed.catch_up(committed=False)

    def confirm(self) -> None:
        try:
            failure = self.reach_feed()
            remedy = "The service sends it when it can; look before you repeat the command"
        except claims.WriterReplaced:
            claims.give_up(self._ledger)
            failure = "another copy has just become the writer"
            remedy = "`costbank salvage` saves it for that copy"
        except CostbankError as error:
            failure, remedy = str(error), "Look before you repeat the command"
        if failure:
            raise NotConfirmed(
                f"this was written to the ledger, but is not confirmed on the feed: {failure}. "
                + remedy
            )
