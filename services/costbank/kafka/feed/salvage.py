"""Saving what only a ledger holds, or only its feed, as events that can be sent again."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from hashlib import sha256
from typing import Any, BinaryIO, NamedTuple

import orjson

from costbank.kafka.connection.cluster import Cluster
from costbank.kafka.connection.subscription import Subscription
from costbank.kafka.feed.feed_records import headers_of, is_event
from costbank_events.errors import NotFound
from costbank_events.event import Event, canonical
from costbank_events.models import OWN_SOURCE, OWN_TYPES, PREFIX
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log

_SENT = ("specversion", "id", "source", "type", "time", "data")
_SOURCE = "salvage"


class Salvaged(NamedTuple):
    """How many events were saved, and what could not be."""

    events: int
    to_do_again: list[str]
    """Filings, closes and the like, which only costbank writes."""


def _as_sent(body: bytes) -> bytes:
    stored = orjson.loads(body)
    return orjson.dumps({k: stored[k] for k in _SENT if k in stored}, option=orjson.OPT_SORT_KEYS)


def _own(ledger: Ledger | None) -> Iterator[bytes]:
    for book in ledger.books() if ledger else ():
        assert ledger
        yield from Log(ledger, book).bodies(1, Log(ledger, book).size())


async def salvage(
    cluster: Cluster, ledger: Ledger | None, out: BinaryIO, *, from_feed: bool
) -> Salvaged:
    """Write the events that only the ledger holds; or with `from_feed`, only the feed."""
    with closing(sqlite3.connect("")) as db:
        for side in ("feed", "own"):
            db.execute(f"CREATE TABLE {side} (digest BLOB UNIQUE, event BLOB)")

        def keep(side: str, bodies: Iterator[bytes]) -> None:
            # Without the time, which a sender may change when it sends again.
            rows = (
                (
                    sha256(
                        orjson.dumps(orjson.loads(sent) | {"time": ""}, option=orjson.OPT_SORT_KEYS)
                    ).digest(),
                    sent,
                )
                for sent in map(_as_sent, bodies)
            )
            db.executemany(f"INSERT OR IGNORE INTO {side} VALUES (?, ?)", rows)

        name = cluster.settings.feed_topic
        if not (topic := await cluster.topic(name)):
            raise NotFound(f"there is no feed {name}")
        held = (await cluster.offsets(name, topic, committed=True))[0]

        async def handle(records: Sequence[Any]) -> None:
            keep("feed", (each.value for each in records if is_event(headers_of(each))))
            await idle({0: records[-1].offset + 1})

        async def idle(positions: dict[int, int]) -> None:
            if positions[0] >= held.stop:
                subscription.end()

        subscription = Subscription(cluster.settings, name, {0: held.start}, handle, idle)
        await subscription.run()
        keep("own", _own(ledger))
        saved, other = ("feed", "own") if from_feed else ("own", "feed")
        query = f"""SELECT event FROM {saved} WHERE digest NOT IN (SELECT digest FROM {other})
                    ORDER BY rowid"""
        return _write((orjson.loads(event) for (event,) in db.execute(query)), out)


def _write(events: Iterator[Event], out: BinaryIO) -> Salvaged:
    count, again = 0, []
    for event in events:
        data = event["data"]
        if event["type"] in OWN_TYPES:
            about = data.get("through") or data.get("month") or data.get("import", "")
            again.append(f"{data['book']}: {event['type'].removeprefix(PREFIX)} {about}")
            continue
        if event["source"] == OWN_SOURCE:
            # Such as a reversal that a command made. No sender may use that source.
            event["id"] += f":{sha256(canonical(event)).hexdigest()[:12]}"
            event["source"] = _SOURCE
        out.write(canonical(event) + b"\n")
        count += 1
    return Salvaged(count, again)
