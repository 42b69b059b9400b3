"""`costbank promote`: telling the feed at once, so that the old writer is fenced from now on."""

from contextlib import closing

from costbank.kafka.connection.cluster import Cluster, connect
from costbank.kafka.connection.settings import KafkaSettings
from costbank.kafka.feed import claims
from costbank.kafka.feed.feed_records import ForeignFeed
from costbank.kafka.feed.follower import Feed
from costbank.kafka.feed.publisher import publishing
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.usecases.recording.copies import check_promotable
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger, timestamp


def _set_promoted(ledger: Ledger, when: str) -> None:
    with ledger.writing():
        ledger.set_state("promoted", when)


def feeds_read_by(ledger: Ledger) -> list[str]:
    """The names of the feed topics from which a ledger has read."""
    query = "SELECT topic FROM offsets WHERE topic LIKE '%.accepted' AND next > 0"
    return [name for (name,) in ledger.conn.execute(query)]


async def _check_feed(cluster: Cluster, read: list[str]) -> None:
    """On another feed there would be nothing to catch up with, and nobody to fence."""
    for name in read if cluster.settings.feed_topic not in read else ():
        if await cluster.topic(name):
            topic = name.removesuffix(".accepted")
            raise Refusal(
                f"this ledger follows the topic {topic}, and not {cluster.settings.topic}. To take "
                f"over from its writer, give --topic {topic}. To make a separate ledger for "
                'another topic, give --kafka "", and serve it only on that topic'
            )


async def take_over(settings: KafkaSettings, ledger: Ledger) -> None:
    """Read the rest of the feed, and claim it. If that fails, the ledger keeps its role."""
    check_promotable(ledger)
    with closing(WriterThread(ledger)) as writer:
        await writer.do(_set_promoted, timestamp())
        try:
            async with connect(settings) as cluster:
                await _check_feed(cluster, await writer.do(feeds_read_by))
                feed = Feed(cluster, writer, Status())
                await feed.open()
                await feed.read((await feed.held(committed=True)).stop)
                async with publishing(cluster, writer, feed):
                    pass
        except ForeignFeed:
            raise Refusal(f"{settings.feed_topic} is the feed of another ledger") from None
        except claims.WriterReplaced:
            raise Refusal("another copy has just been promoted, so this one was not") from None
        finally:
            await writer.do(_set_promoted, "")
