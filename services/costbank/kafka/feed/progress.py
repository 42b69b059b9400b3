"""How far a ledger has read its feed, and how much of the ledger is on it."""

from typing import Final

from costbank.usecases.filing.unread import topic_read_by
from costbank.usecases.recording.roles import role
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets

# Counted like books, under names that no book can have.
DISMISSALS: Final = "(dismissals)"
IMPORTS: Final = "(imports)"
CHANGES: Final = "(changes)"
PINGS: Final = "(pings)"


def feeds_read_by(ledger: Ledger) -> list[str]:
    """The events topics from whose feeds a ledger has read, with the present one first."""
    query = "SELECT topic FROM offsets WHERE topic LIKE '%.accepted' AND next > 0"
    read = [name.removesuffix(".accepted") for (name,) in ledger.conn.execute(query)]
    present = ledger.state("feed").removesuffix(".accepted") or topic_read_by(ledger)
    return sorted(read, key=lambda name: name != present)


def fed(ledger: Ledger, book: str) -> int:
    return int(ledger.state(f"fed:{book}") or 0)


def pings(ledger: Ledger) -> int:
    return int(ledger.state("pings") or 0)


def ping(ledger: Ledger) -> None:
    """Give the feed something to carry, so that its arrival shows the way to be open."""
    with ledger.writing():
        ledger.set_state("pings", str(pings(ledger) + 1))


def backlog(ledger: Ledger) -> int:
    """How many events are not known to be on the feed."""
    is_whole = not ledger.state("feed_incomplete")
    return sum(Log(ledger, book).size() - is_whole * fed(ledger, book) for book in ledger.books())


def heads(ledger: Ledger) -> dict[str, int]:
    """How far the feed must get in order to hold all that has been written so far."""
    return {book: Log(ledger, book).size() for book in ledger.books()} | {
        DISMISSALS: ledger.value("SELECT max(number) FROM dismissals") or 0,
        CHANGES: ledger.value("SELECT max(number) FROM changes") or 0,
        PINGS: pings(ledger),
    }


def short_of(ledger: Ledger, heads: dict[str, int]) -> int:
    """How many records the feed lacks of `heads`."""
    return sum(max(0, size - fed(ledger, book)) for book, size in heads.items())


def is_transactional(ledger: Ledger) -> bool:
    """Whether a writer has used transactions on this feed. From then on, each must."""
    return bool(ledger.state("feed_claimed"))


def read_up_to(ledger: Ledger, feed: str, topic_id: str, held: range) -> int | None:
    """The first offset not yet read. None if this is not the feed that the ledger was reading."""
    offsets, present = Offsets(ledger, feed), ledger.state("feed")
    at = offsets.next().get(0)
    if at is None or offsets.topic_id() != topic_id or at > held.stop or present not in ("", feed):
        return None
    # Ledger format 2 did not store that it had passed the last transaction's marker.
    return held.start if not present and at and held.start - at == 1 else at


def expired(feed: str, at: int, held: range) -> str:
    span = f"offsets {at} to {held.start - 1}"
    return f"the feed {feed} has lost {span}, which expired unread" if at < held.start else ""


def gap(ledger: Ledger, feed: str, topic_id: str, held: range | None) -> str:
    """Why this copy may lack what the feed once held, or ''. `held` is None if it is gone."""
    if not (read := feeds_read_by(ledger)):
        return ""
    if f"{read[0]}.accepted" != feed:
        return f"this copy was following {read[0]}.accepted, and not {feed}; see COSTBANK_TOPIC"
    if held is None or Offsets(ledger, feed).topic_id() != topic_id:
        return f"the feed {feed} was deleted, or this is another cluster"
    at = read_up_to(ledger, feed, topic_id, held)
    return f"the feed {feed} was cut short" if at is None else expired(feed, at, held)


def start(ledger: Ledger, feed: str, topic_id: str, held: range) -> int:
    """Where to read from. Another feed than before is read, and sent, from its start."""
    with ledger.writing():
        offsets, at = Offsets(ledger, feed), read_up_to(ledger, feed, topic_id, held)
        if at is None:
            offsets.forget()
            names = "'feed_owner', 'feed_claimed', 'feed_incomplete', 'fed_offsets'"
            ledger.conn.execute(f"DELETE FROM state WHERE name IN ({names}) OR name GLOB 'fed:*'")
            ledger.conn.execute("UPDATE rejects SET fed = 0 WHERE fed")
        elif not ledger.state("feed") and role(ledger) == "mirror" and at > held.start:
            # Under ledger format 2 it passed over the notes that it did not know.
            offsets.forget()
            at = held.start
        offsets.advance(topic_id, {0: at or 0})
        ledger.set_state("feed", feed)
    return at or 0


def reached(ledger: Ledger, feed: str, offset: int) -> None:
    with ledger.writing():
        Offsets(ledger, feed).advance("", {0: offset})
