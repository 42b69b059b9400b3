"""Commands for when a machine is lost, or Kafka has lost records."""

import os
import re
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from costbank.cli import options

if TYPE_CHECKING:
    from costbank.kafka.connection.cluster import Cluster

T = TypeVar("T")


def _on_cluster(kafka: str, topic: str, work: Callable[["Cluster"], Awaitable[T]]) -> T:
    import asyncio

    from costbank.kafka.connection.cluster import OUTAGES, connect, reason
    from costbank.kafka.connection.settings import KafkaSettings
    from costbank_events.errors import Refusal

    settings = KafkaSettings.load(kafka, topic)

    async def run() -> T:
        async with connect(settings) as cluster:
            return await work(cluster)

    try:
        return asyncio.run(run())
    except OUTAGES as error:
        raise Refusal(f"Kafka at {settings.servers} cannot be reached: {reason(error)}") from None


@click.command()
@options.kafka
@options.topic
@options.ledger
def promote(kafka: str, topic: str, path: Path) -> None:
    """Make a mirror or a backup the writer. The old writer is fenced."""
    import asyncio

    from costbank.cli import output
    from costbank.kafka.connection.cluster import OUTAGES, reason
    from costbank.kafka.connection.settings import KafkaSettings
    from costbank.kafka.feed.promotion import feeds_read_by, take_over
    from costbank.service.serve import configure_logging
    from costbank.usecases.recording.copies import promote
    from costbank_projections.read import open_ledger

    configure_logging()
    failure = "" if kafka else "COSTBANK_KAFKA is not set"
    with open_ledger(path) as ledger:
        try:
            if kafka and not (topic or os.environ.get("COSTBANK_TOPIC")):
                own = feeds_read_by(ledger)
                if own and KafkaSettings.load(kafka).feed_topic not in own:
                    kafka, failure = "", "COSTBANK_TOPIC is not set"
            if kafka:
                asyncio.run(take_over(KafkaSettings.load(kafka, topic), ledger))
        except OUTAGES as error:
            failure = reason(error)
        if failure and (ledger.state("role") or not kafka):
            promote(ledger)
            output.warn(
                [
                    f"Kafka does not know of this promotion yet ({failure}). The old writer can "
                    "go on writing until this ledger's service reaches Kafka"
                ]
            )
        output.warn([] if ledger.books() else ["it holds no books. Was COSTBANK_TOPIC right?"])
    print(f"{path} is now writable. From now on, serve it without --mirror.")


@click.command()
@click.option(
    "--skip",
    multiple=True,
    metavar="PARTITION:OFFSET",
    help="The next offset to read. Those before it are recorded as lost.",
)
@options.kafka
@options.topic
@options.ledger
def resume(skip: tuple[str, ...], kafka: str, topic: str, path: Path) -> None:
    """Record that Kafka has lost records, so that the service reads on."""
    from costbank.kafka.reading import continuity
    from costbank_projections.read import open_ledger

    if not all(re.fullmatch("[0-9]+:[0-9]+", each) for each in skip):
        raise click.UsageError("--skip takes PARTITION:OFFSET")
    starts = {int(each.partition(":")[0]): int(each.partition(":")[2]) for each in skip}
    with open_ledger(path) as ledger:
        gaps = _on_cluster(kafka, topic, lambda cluster: continuity.resume(cluster, ledger, starts))
    for gap in gaps:
        print(f"Kept as a rejected message, which holds up filings until it is dismissed: {gap}.")
    print("The service can start." if gaps else "Nothing is lost. The service can start.")


@click.command()
@click.option("--output", "-o", "target", type=options.FILE, required=True, help="FILE.jsonl")
@click.option("--from-feed", is_flag=True, help="Save what only the feed holds instead.")
@options.kafka
@options.topic
@options.ledger
def salvage(target: Path, from_feed: bool, kafka: str, topic: str, path: Path) -> None:
    """Save the events that never reached the feed, to send them again."""
    from costbank.cli import output
    from costbank.kafka.feed.salvage import salvage

    source = nullcontext() if from_feed and not path.exists() else output.reading(path)
    with source as ledger, output.new_file(target, path, private=True) as out:
        saved = _on_cluster(kafka, topic, lambda c: salvage(c, ledger, out, from_feed=from_feed))
    print(f"Saved {saved.events:,} event{'s' * (saved.events != 1)} in {target}.")
    if saved.events:
        print(f"To send the file to the writer: costbank publish {target}")
    output.warn(
        f"this cannot be sent, and must be made again: {each}" for each in saved.to_do_again
    )


COMMANDS = [promote, resume, salvage]
