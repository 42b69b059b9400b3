"""The records of the feed.

Besides events, it carries notes: all else that a copy needs in order to take over. A record that
is too long for the topic goes as several notes, its parts.
"""

from collections.abc import Iterable, Iterator
from typing import Any, Final, NamedTuple

import orjson

LEDGER: Final = "costbank-ledger"
ROOT: Final = "costbank-root"
DISMISSAL: Final = "costbank-dismissal"
EPOCH: Final = "costbank-epoch"
"""Only on what was sent in a transaction."""
# A note does not have the header LEDGER, so a reader that knows no notes passes over it.
NOTE: Final = "costbank-note"
NOTE_OF: Final = "costbank-note-of"
_PART: Final = "costbank-part"


class Record(NamedTuple):
    key: str
    value: bytes
    headers: dict[str, str]
    offset: int = -1
    """Of one that was read: its own, or its last part's."""

    @property
    def sender(self) -> str:
        """The id of the ledger, which all its copies share."""
        return self.headers.get(LEDGER) or self.headers.get(NOTE_OF, "")

    @property
    def is_event(self) -> bool:
        return LEDGER in self.headers and DISMISSAL not in self.headers

    @property
    def note(self) -> str:
        """The kind of a note, or ''."""
        return self.headers.get(NOTE, "")


def parts_of(record: Record, most_bytes: int) -> list[Record]:
    whole = orjson.dumps(record.headers) + b"\n" + record.value
    starts = range(0, len(whole), most_bytes)
    headers = {NOTE: "part", NOTE_OF: record.sender}
    headers |= {EPOCH: record.headers[EPOCH]} if EPOCH in record.headers else {}
    return [
        Record("(part)", whole[at : at + most_bytes], headers | {_PART: f"{n}/{len(starts)}"})
        for n, at in enumerate(starts, 1)
    ]


class Reader:
    """Takes Kafka's records in order, and gives the feed's, with their parts joined."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []
        """Of a record whose last part has not come yet."""

    def whole(self, fetched: Iterable[Any]) -> Iterator[Record]:
        for each in fetched:
            headers = {name: (raw or b"").decode(errors="replace") for name, raw in each.headers}
            number, _, count = headers.get(_PART, "").partition("/")
            if number != str(len(self.parts) + 1):
                self.parts = []  # a sender without transactions stopped halfway
            if not number:
                yield Record("", each.value or b"", headers, each.offset)
            elif number == str(len(self.parts) + 1):
                self.parts.append(each.value)
                if number == count:
                    about, _, value = b"".join(self.parts).partition(b"\n")
                    self.parts = []
                    yield Record("", value, orjson.loads(about), each.offset)
