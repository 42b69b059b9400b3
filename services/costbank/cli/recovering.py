"""Commands for when a machine is lost, or Kafka has lost records."""

import os
import re
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from io import BytesIO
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
@options.signing_key
@options.ledger
def promote(kafka: str, topic: str, signing_key: Path | None, path: Path) -> None:
    """Make a mirror or a backup the writer. The old writer is fenced."""
    from costbank.cli import output
    from costbank.kafka.connection.settings import KafkaSettings
    from costbank.kafka.feed import promotion
    from costbank.kafka.feed.progress import feeds_read_by
    from costbank.usecases.auditing.keys import key_path
    from costbank_projections.read import open_ledger

    settings = KafkaSettings.load(kafka, topic) if kafka else None
    with open_ledger(path) as ledger:
        read, is_named = feeds_read_by(ledger), topic or os.environ.get("COSTBANK_TOPIC")
        if settings and read and settings.topic not in read and not is_named:
            settings = None
        unset = f"{'COSTBANK_TOPIC' if kafka else 'COSTBANK_KAFKA'} is not set"
        output.warn(promotion.promote(ledger, settings, unset))
        output.warn([] if ledger.books() else ["it holds no books. Was COSTBANK_TOPIC right?"])
    if not (key := key_path(path, signing_key)).is_file():
        output.warn(
            [
                f"the signing key {key} is missing, so this copy cannot sign bundles. A key is "
                "never on the feed: copy the old writer's, if it had one"
            ]
        )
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
    from costbank.cli import output
    from costbank.kafka.reading import continuity

    if not all(re.fullmatch("[0-9]+:[0-9]+", each) for each in skip):
        raise click.UsageError("--skip takes PARTITION:OFFSET")
    starts = {int(each.partition(":")[0]): int(each.partition(":")[2]) for each in skip}
    with output.writing(path, kafka=kafka) as ledger:
        now = _on_cluster(kafka, topic, lambda cluster: continuity.present(cluster, ledger))
        gaps = continuity.resume(ledger, now, starts)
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
    aside, held = target.with_suffix(f".held{target.suffix}"), BytesIO()
    with source as ledger, output.new_file(target, path, private=True) as out:
        saved = _on_cluster(
            kafka, topic, lambda cluster: salvage(cluster, ledger, out, held, from_feed=from_feed)
        )
        if saved.held_back:
            with output.new_file(aside, path, private=True) as file:
                file.write(held.getvalue())
    print(f"Saved {saved.events:,} event{'s' * (saved.events != 1)} in {target}.")
    if saved.events:
        print(f"To send the file to the writer: costbank publish {target}")
    if saved.held_back:
        print(f"Held back {len(saved.held_back):,} in {aside}. Send only those that should hold.")
    output.warn(f"held back: {each}" for each in saved.held_back)
    output.warn(
        f"this cannot be sent, and must be made again: {each}" for each in saved.to_do_again
    )
    if saved.expired:
        message = (
            "part of the feed has expired, so these may override what stood there, and more may "
            "be missing. Keep this ledger until you have compared its log with the writer's"
        )
        output.warn([message])


COMMANDS = [promote, resume, salvage]
