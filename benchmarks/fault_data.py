"""The fault run's invented messages, and what a ledger must hold once they are acknowledged."""

import json
import random
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from costbank.usecases.auditing.verify import verify
from costbank.usecases.querying.book_query import BookQuery
from costbank_events import months
from costbank_ledger.log import log_of
from costbank_ledger.rejects import Rejects
from costbank_projections.read import open_ledger

OPENED = "1990-01"
"""Long ago, since a long run closes hundreds of months, and none may be still to come."""
BOOKS = ("north", "south", "west")
FILED_BOOK = BOOKS[2]
"""It gets few of the costs and no bad messages, so that it can be filed and closed all along."""
WAYS = ("by_http", "by_command", "salvaged")
"""The origins of what did not come from the Kafka producer."""
PARTIES = ("a", "b", "c", "d")
CLAUSE = """
title = "Invented"
filing = { effective = 1 }
inputs.cost = { event = "cost", per = "party", otherwise = "0" }
inputs.markup = { event = "parameter", otherwise = "0" }
banks.balance = { per = "party", adds = ["cost"] }
rates.charge = { per = "party", formula = "ROUND(balance / 12 + markup, 2)" }
bill = { lines = ["charge"] }
"""


class Sent(NamedTuple):
    book: str
    value: bytes | None
    cost: tuple[str, str, int] | None = None
    """Its id, party and cents."""
    is_bad: bool = False
    by_http: bool = False


def _event(id: str, kind: str, **data: str) -> bytes:
    envelope = {"specversion": "1.0", "id": id, "source": "faults", "type": f"costbank.{kind}"}
    return json.dumps(envelope | {"data": data}).encode()


def markup(number: int) -> Sent:
    """A setting, of which only the last that was confirmed may hold."""
    fields = {"book": BOOKS[0], "month": OPENED, "name": "markup", "value": str(number)}
    return Sent(BOOKS[0], _event(f"markup-{number}", "parameter.set", **fields))


def cost(draw: random.Random) -> Sent:
    (book,) = draw.choices(BOOKS, (50, 49, 1))
    id, party, cents = f"{draw.getrandbits(64):x}", draw.choice(PARTIES), draw.randrange(1, 10**8)
    fields = {"book": book, "month": months.add(OPENED, draw.randrange(3)), "party": party}
    value = _event(id, "cost.recorded", amount=f"{cents // 100}.{cents % 100:02}", **fields)
    return Sent(book, value, (id, party, cents), by_http=draw.random() < 0.1)


def setup() -> list[Sent]:
    return [
        Sent(book, value)
        for book in BOOKS
        for value in (
            _event("open", "book.opened", book=book, tariff="clause", month=OPENED),
            _event("text", "clause.adopted", book=book, month=OPENED, text=CLAUSE),
            *(_event(id, "party.registered", book=book, party=id, name=id) for id in PARTIES),
        )
    ]


def messages(count: int, draw: random.Random) -> list[Sent]:
    """A tenth go by HTTP, 5% are sent twice, and 1% are bad."""
    sent: list[Sent] = []
    costs: list[Sent] = []
    while len(sent) < count:
        roll, earlier = draw.random(), draw.choice(costs) if costs else None
        if earlier and roll < 0.05:
            sent.append(earlier._replace(by_http=draw.random() < 0.1))
        elif earlier and roll < 0.06 and earlier.book != FILED_BOOK and not earlier.by_http:
            value = earlier.value or b""
            wrong = (
                value.replace(b"1990-", b"1991-"),
                value[:-9],
                value.replace(b"cost.", b"cots."),
                None,
            )
            sent.append(Sent(earlier.book, draw.choice(wrong), is_bad=True))
        else:
            costs.append(cost(draw))
            sent.append(costs[-1])
    return sent


def compare(
    path: Path,
    acknowledged: list[tuple[Sent, str]],
    pinned: list[tuple[str, int, str]],
    letters: set[str],
    confirmed: list[str],
) -> dict[str, int]:
    costs = {(each.book, *each.cost) for each, _ in acknowledged if each.cost}
    bad = {origin for each, origin in acknowledged if each.is_bad}
    owed = Counter[tuple[str, str]]()
    for book, _, party, cents in costs:
        owed[book, party] += cents
    with open_ledger(path) as ledger:
        held = Counter(
            ledger.conn.execute("SELECT book, id FROM events WHERE instr(body, 'cost.recorded')")
        )
        log = log_of(ledger, FILED_BOOK)
        roots = {(at, log.root_at(at)) for _, at, _ in pinned if at <= log.size()}
        rejected = Counter(reject.message.origin for reject in Rejects(ledger).listed())
        banks = {
            (book, bank.party): bank.balance * 100
            for book in BOOKS
            for bank in BookQuery(ledger, book).bank_month(months.add(OPENED, 2)).banks
        }
        settings = "SELECT id FROM events WHERE id GLOB 'markup-*' ORDER BY position"
        markups = [id for (id,) in ledger.conn.execute(settings)]
        faults = [fault for book in BOOKS for fault in verify(ledger, book).faults]
    expected = Counter((book, id) for book, id, *_ in costs)
    return {
        "acknowledged": len(acknowledged),
        **{way: sum(origin == way for _, origin in acknowledged) for way in WAYS},
        "distinct_costs": len(costs),
        "bad_messages": len(bad),
        **{kind: sum(each[0] == kind for each in pinned) for kind in ("filings", "closes")},
        "lost": (expected - held).total(),
        "doubled": (held - expected).total(),
        "overridden": int(markups != confirmed),
        "wrong_balances": sum(banks[key] != cents for key, cents in owed.items()),
        "filings_or_closes_lost": sum(each[1:] not in roots for each in pinned),
        "rejects_amiss": (rejected - Counter(bad)).total() + len(bad - set(rejected)),
        "dead_letters_amiss": len(bad ^ letters),
        "verify_faults": len(faults),
    }
