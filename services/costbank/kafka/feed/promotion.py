"""`costbank promote`: telling the feed at once, so that the old writer is fenced from now on."""

import asyncio
from contextlib import closing

from costbank.kafka.connection.cluster import OUTAGES, connect, reason
from costbank.kafka.connection.settings import KafkaSettings
from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.follower import Feed, missing
from costbank.kafka.feed.publisher import lack_of_transactions, publishing
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank_events.errors import Refusal
from costbank_ledger.ledger import Ledger, timestamp


def _set_promoted(ledger: Ledger, when: str) -> None:
    with ledger.writing():
        ledger.set_state("promoted", when)


def promote(ledger: Ledger, settings: KafkaSettings | None, why_not: str) -> list[str]:
    """Gives its warnings. `why_not` says why there are no settings."""
    if claims.may_claim_at_once(ledger) and not ledger.state("role"):
        raise Refusal(
            f"{ledger.path} is already writable. Only a mirror, a backup, a copied file or a "
            "fenced writer is promoted"
        )
    warnings: list[str] = []
    try:
        if settings:
            asyncio.run(_take_over(settings, ledger, warnings))
    except OUTAGES as error:
        why_not = reason(error)
    if not claims.is_writer(ledger):
        with ledger.writing():
            ledger.set_state("role", "")
            _set_promoted(ledger, timestamp())
        warnings.append(
            f"Kafka does not know of this promotion yet ({why_not}). This copy may lack the end "
            "of the feed, and the old writer can go on writing until this ledger's service "
            "reaches Kafka"
        )
    return warnings


async def _take_over(settings: KafkaSettings, ledger: Ledger, warnings: list[str]) -> None:
    """Read the rest of the feed, and claim it. If that fails, the ledger keeps its role."""
    read = progress.feeds_read_by(ledger)
    with closing(WriterThread(ledger)) as writer:
        await writer.do(_set_promoted, timestamp())
        try:
            async with connect(settings) as cluster:
                # On another feed there would be nothing to catch up with, and nobody to fence.
                for topic in read if settings.topic not in read else ():
                    if await cluster.topic(f"{topic}.accepted"):
                        raise Refusal(
                            f"this ledger follows the topic {topic}, and not {settings.topic}. To "
                            f"take over from its writer, give --topic {topic}. To make a separate "
                            'ledger for another topic, give --kafka "", and serve it only on that '
                            "topic"
                        )
                feed = Feed(cluster, writer, Status())
                await feed.open()
                warnings += [missing(feed.gap)] if feed.gap else []
                await feed.catch_up()
                is_known = await writer.do(progress.is_transactional)
                if lack := "" if is_known else await lack_of_transactions(cluster):
                    warnings.append(f"Kafka cannot fence the old writer, so stop it: {lack}")
                async with publishing(cluster, writer, feed, transactions=not lack):
                    await feed.catch_up(committed=False)
        except claims.WriterReplaced:
            raise Refusal("another copy has just been promoted, so this one was not") from None
        finally:
            await writer.do(_set_promoted, "")
