"""`costbank promote`: telling the feed at once, so that the old writer is fenced from now on."""

from contextlib import closing

from costbank.kafka import claims
from costbank.kafka.cluster import connect
from costbank.kafka.feed import Feed
from costbank.kafka.feed_records import Foreign
from costbank.kafka.publisher import publishing
from costbank.kafka.settings import KafkaSettings
from costbank.status import Status
from costbank.usecases.recording.copies import check_promotable
from costbank.writer_thread import WriterThread
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger, timestamp


def _set_promoted(ledger: Ledger, when: str) -> None:
    with ledger.writing():
        ledger.set_state("promoted", when)


async def take_over(settings: KafkaSettings, ledger: Ledger) -> None:
    """Read the rest of the feed, and claim it. If that fails, the ledger keeps its role."""
    check_promotable(ledger)
    with closing(WriterThread(ledger)) as writer:
        await writer.do(_set_promoted, timestamp())
        try:
            async with connect(settings) as cluster:
                feed = Feed(cluster, writer, Status())
                await feed.open()
                await feed.read((await feed.held(committed=True)).stop)
                async with publishing(cluster, writer, feed):
                    pass
        except Foreign:
            raise Refusal(f"{settings.feed_topic} is the feed of another ledger") from None
        except claims.Replaced:
            raise Refusal("another copy has just been promoted, so this one was not") from None
        finally:
            await writer.do(_set_promoted, "")
