"""Saving what only a ledger holds, or only its feed, as events that can be sent again."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any, BinaryIO

import orjson

from costbank.kafka.connection.cluster import Cluster
from costbank.kafka.connection.subscription import Subscription
from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.records import Reader, Record
from costbank.usecases.recording.overriding import Overrides, described
from costbank_events.errors import NotFound
from costbank_events.event import Event, canonical, month_of
from costbank_events.models import OWN_SOURCE, OWN_TYPES, PREFIX
from costbank_ledger.changes import Change, Changes
from costbank_ledger.imports import Imports, id_of
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log

_SENT = ("specversion", "id", "source", "type", "time", "data")
_SOURCE = "salvage"


@dataclass
class Salvaged:
    """How many events were saved, and what could not be."""

    events: int = 0
    held_back: list[str] = field(default_factory=list)
    """Each event that would override one on the other side, and which."""
    to_do_again: list[str] = field(default_factory=list)
    """Filings, revocations and the like, which only costbank writes."""
    expired: bool = False


class _Side:
    """The events of the ledger, or of the feed."""

    def __init__(self, db: sqlite3.Connection, name: str) -> None:
        self._db, self.name = db, name
        db.execute(f"CREATE TABLE {name} (digest BLOB UNIQUE, identity TEXT, body BLOB)")
        db.execute(f"CREATE INDEX {name}_identities ON {name} (identity)")
        self.manifests: dict[str, str] = {}
        self.months: dict[str, set[tuple[str, str]]] = {}
        """By import, the books and months of its events."""

    def keep(self, bodies: Iterable[bytes]) -> None:
        self._db.executemany(
            f"INSERT OR IGNORE INTO {self.name} VALUES (?, ?, ?)", map(self._row, bodies)
        )

    def _row(self, body: bytes) -> tuple[bytes, str, bytes]:
        event = orjson.loads(body)
        if "import" in event and (month := month_of(event)):
            self.months.setdefault(event["import"], set()).add((event["data"]["book"], month))
        # Without the time, which a sender may change when it sends again.
        same = orjson.dumps(_as_sent(event) | {"time": ""}, option=orjson.OPT_SORT_KEYS)
        return sha256(same).digest(), _identity(event), body

    def apart_from(self, other: "_Side") -> Iterator[Event]:
        query = f"""SELECT body FROM {self.name}
                    WHERE digest NOT IN (SELECT digest FROM {other.name}) ORDER BY rowid"""
        return (orjson.loads(body) for (body,) in self._db.execute(query))

    def has_id_of(self, event: Event) -> bool:
        query = f"SELECT 1 FROM {self.name} WHERE identity = ?"
        return bool(self._db.execute(query, [_identity(event)]).fetchone())

    def reports(self, other: "_Side") -> Iterator[tuple[str, tuple[str, str, str]]]:
        """Each import that only this side has, with each report, book and month that it covers."""
        for id in self.months.keys() - other.months.keys():
            manifest = orjson.loads(self.manifests.get(id, "{}"))
            if report := manifest.get("report") or ", ".join(manifest.get("columns", ())):
                yield from ((id, (report, *each)) for each in sorted(self.months[id]))


def _as_sent(event: Any) -> Any:
    return {name: event[name] for name in _SENT if name in event}


def _identity(event: Event) -> str:
    return repr((event["data"]["book"], event["source"], event["id"]))


async def salvage(
    cluster: Cluster, ledger: Ledger | None, out: BinaryIO, held: BinaryIO, *, from_feed: bool
) -> Salvaged:
    """Write the events that only the ledger holds; or with `from_feed`, only the feed.

    Those that would override an event which only the other side holds go to `held` instead.
    """
    result, changes, seen = Salvaged(), dict[str, Change](), list[claims.Claim]()
    with closing(sqlite3.connect("")) as db:
        feed, own = _Side(db, "feed"), _Side(db, "own")

        def take(records: list[Record]) -> None:
            feed.keep(each.value for each in records if each.is_event)
            for each in records:
                if each.note == "import":
                    feed.manifests[id_of(each.value.decode())] = each.value.decode()
                elif each.note == "claim":
                    seen.append(orjson.loads(each.value))
                elif each.note == "change":
                    change = Change(**orjson.loads(each.value))
                    changes[repr(change[:2])] = change

        result.expired = has_expired = await _read_feed(cluster, take) > 0
        if ledger:
            had = [c["sizes"] for c in seen if c.get("sizes") and claims.is_news(ledger, c)]
            own.manifests = {id_of(text): text for _, text in Imports(ledger).after(0)}
            for log in (Log(ledger, book) for book in ledger.books()):
                # Of what has expired, the next writer has as much as it had when it took over.
                sent = min(
                    [progress.fed(ledger, log.book), *(each.get(log.book, 0) for each in had)]
                )
                sent *= has_expired and not from_feed
                own.keep(log.bodies(sent + 1, log.size()))
            lone = _lone_changes(ledger, changes, from_feed, has_expired)
            result.to_do_again += (_described(each) for each in lone if each.row)
        _write(*((feed, own) if from_feed else (own, feed)), out, held, result)
    return result


async def _read_feed(cluster: Cluster, take: Callable[[list[Record]], None]) -> int:
    """Gives its first offset."""
    if not (topic := await cluster.topic(cluster.settings.feed_topic)):
        raise NotFound(f"there is no feed {cluster.settings.feed_topic}")
    held, reader = (await cluster.offsets(topic, committed=True))[0], Reader()

    async def handle(fetched: Sequence[Any]) -> None:
        take(list(reader.whole(fetched)))
        await idle({0: fetched[-1].offset + 1})

    async def idle(positions: dict[int, int]) -> None:
        if positions[0] >= held.stop:
            subscription.end()

    subscription = Subscription(cluster, topic, {0: held.start}, handle, idle)
    await subscription.run()
    return held.start


def _lone_changes(
    ledger: Ledger, fed: dict[str, Change], from_feed: bool, has_expired: bool
) -> Iterator[Change]:
    if from_feed:
        yield from filter(Changes(ledger).is_news, fed.values())
        return
    sent = progress.fed(ledger, progress.CHANGES) * has_expired
    for number, change in Changes(ledger).after(0).items():
        # To revoke a token twice does no harm.
        if number <= sent and not (change.row or {}).get("revoked"):
            continue
        theirs = fed.get(repr(change[:2]))
        if not theirs or theirs.changed < change.changed:
            yield change


def _described(change: Change) -> str:
    row = change.row or {}
    if change.table == "tokens":
        return f"{'the revocation of ' * bool(row['revoked'])}the token {row['name']}"
    what = "the mapping" if change.table == "mappings" else "the prepared"
    return f"{change.key[0]}: {what} {change.key[1]}"


def _write(saved: _Side, kept: _Side, out: BinaryIO, held: BinaryIO, result: Salvaged) -> None:
    overrides = Overrides(kept.apart_from(saved))
    imported = {covers: id for id, covers in kept.reports(saved)}
    # An export is its months' whole, so its rows are held back together.
    superseded = {
        id: f"import {imported[covers]} has {covers[0]} for {covers[2]} too"
        for id, covers in saved.reports(kept)
        if covers in imported
    }
    for event in saved.apart_from(kept):
        data = event["data"]
        if event["type"] in OWN_TYPES:
            about = data.get("through") or data.get("month") or data.get("import", "")
            about = about or f"(approvals require --people {data.get('people')})"
            result.to_do_again.append(
                f"{data['book']}: {event['type'].removeprefix(PREFIX)} {about}"
            )
            continue
        why = superseded.get(str(event.get("import"))) or overrides.of(event)
        if not why and event["source"] != OWN_SOURCE and kept.has_id_of(event):
            why = "its id is taken by an event with other data"
        if why:
            overrides.hold_back(event)
            result.held_back.append(f"{data['book']}: {described(event)}, since {why}")
        sent = _as_sent(event)
        if sent["source"] == OWN_SOURCE:
            # Such as a reversal that a command made. No sender may use that source.
            sent["id"] += f":{sha256(canonical(sent)).hexdigest()[:12]}"
            sent["source"] = _SOURCE
        (held if why else out).write(canonical(sent) + b"\n")
        result.events += not why
