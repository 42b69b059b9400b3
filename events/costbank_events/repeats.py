"""Costs and collections that differ from each other only in id, amount, memo and time.

Most of a long import is such. Each shape is checked once, and a repeat of it is a small tuple,
which is several times quicker to read and to store than a whole event.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, Final, cast

import orjson

from costbank_events.event import Event, canonical
from costbank_events.models import CollectionRecorded, CostRecorded

_SHORTEST_RUN: Final = 100
_TYPES: Final = (CostRecorded.type, CollectionRecorded.type)
_NEEDS_ESCAPING = re.compile(r'["\\\x00-\x1f]').search
# JSON never holds a bare NUL, so one can stand for % until the others are doubled. With `.0s` a
# template passes over the value that follows.
_TEXT, _TEXT_ALONE, _NUMBER, _NUMBER_ALONE = map(
    orjson.Fragment, ('"\0s"', '"\0s"\0.0s', "\0d", "\0d\0.0s")
)


class Shape:
    """What some checked events share."""

    __slots__ = ("_added", "_template", "book", "data", "has_memo", "has_time", "source", "type")

    def __init__(self, event: Event, shared: dict[str, Any]) -> None:
        self.type, self.source, self.data = event["type"], event["source"], shared
        self.book: str = shared["book"]
        self.has_memo, self.has_time = "memo" in event["data"], "time" in event
        self._added: dict[str, Any] | None = None
        self._template = ""

    def template(self, added: dict[str, Any]) -> str:
        """The canonical JSON of a stored repeat, once `%` has given it its amount, memo, id,
        position, row, salt and time. That is the order of their keys, as in
        `{"data":{"amount":"%s"%.0s,...},"id":"%s","position":%d,"row":%d,"salt":"%s"%.0s,...}`.

        Texts must be escaped already. It has a row if `added` has that key, with any value.
        """
        if added != self._added:
            event: Any = event_of((self, "", "", "", ""))
            event.update(added, id=_TEXT, position=_NUMBER_ALONE, salt=_TEXT_ALONE)
            event["data"]["amount"] = _TEXT_ALONE
            if self.has_memo:
                event["data"].update(amount=_TEXT, memo=_TEXT)
            if "row" in added:
                event.update(position=_NUMBER, row=_NUMBER)
            if self.has_time:
                event.update(salt=_TEXT, time=_TEXT)
            text = canonical(event).decode()
            self._added, self._template = added, text.replace("%", "%%").replace("\0", "%")
        return self._template


Repeat = tuple[Shape, str, str, str, str]
"""A shape, an id, an amount, a memo and a time. The last two are '' if the shape has none."""


class Shapes:
    """The first `most` shapes of one input."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._shapes: dict[tuple[Any, ...], Shape] = {}

    def as_repeat(self, event: Event) -> Event | Repeat:
        """A checked event that is not yet stored. One that cannot be a repeat stays as it is."""
        data = event["data"]
        if event["type"] not in _TYPES or "kwh" in data:
            return event
        shared = data.copy()
        amount, memo, time = shared.pop("amount"), shared.pop("memo", ""), event.get("time", "")
        key = (event["type"], event["source"], not memo, not time, *shared, *shared.values())
        if not (shape := self._shapes.get(key)):
            if len(self._shapes) >= self._most:
                return event
            shape = self._shapes[key] = Shape(event, shared)
        return shape, event["id"], amount, memo, time


def event_of(given: Event | Repeat) -> Event:
    if not isinstance(given, tuple):
        return given
    shape, id, amount, memo, time = given
    data = {**shape.data, "amount": amount}
    event = Event(specversion="1.0", id=id, source=shape.source, type=shape.type, data=data)
    if shape.has_memo:
        data["memo"] = memo
    if shape.has_time:
        event["time"] = time
    return event


def identity_of(given: Event | Repeat) -> tuple[str, str, str]:
    """Its book, source and id."""
    if isinstance(given, tuple):
        return given[0].book, given[0].source, given[1]
    return given["data"]["book"], given["source"], given["id"]


def with_id(given: Event | Repeat, id: str) -> Event | Repeat:
    return (given[0], id, *given[2:]) if isinstance(given, tuple) else {**given, "id": id}


class Repeats:
    """Consecutive repeats of one book, as columns. Each has an origin, which is its caller's."""

    def __init__(self, run: Sequence[tuple[Repeat, Any]]) -> None:
        self._repeats, self.origins = zip(*run, strict=True)
        self.shapes, self.ids, self.amounts, self.memos, self.times = zip(
            *self._repeats, strict=True
        )
        self.book: str = self.shapes[0].book
        self.added: dict[str, Any] = {}
        """What each is to be stored with, such as its import."""
        self.rows: Sequence[int] = ()
        """Each one's row, if they are to be stored with it."""

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[tuple[Event, Any]]:
        return zip(map(self.event, range(len(self))), self.origins, strict=True)

    def event(self, index: int) -> Event:
        event = event_of(self._repeats[index])
        event.update(cast(Any, self.added))
        if self.rows:
            event["row"] = self.rows[index]
        return event

    @cached_property
    def sums(self) -> dict[Shape, list[int]]:
        """For each shape: its cents, its count, and its first and last index."""
        sums: dict[Shape, list[int]] = {}
        for index, shape, amount in zip(range(len(self)), self.shapes, self.amounts, strict=True):
            its = sums.get(shape) or sums.setdefault(shape, [0, 0, index, 0])
            its[0] += int(amount.replace(".", ""))
            its[1] += 1
            its[3] = index
        return sums

    def bodies(self, templates: dict[Shape, str], first: int, salts: Sequence[str]) -> list[str]:
        """Their stored text, from the position `first` on."""
        positions = range(first, first + len(self))
        values = zip(
            self.amounts,
            _escaped(self.memos),
            _escaped(self.ids),
            positions,
            self.rows or positions,
            salts,
            self.times,
            strict=True,
        )
        return list(map(str.__mod__, map(templates.__getitem__, self.shapes), values))


def _escaped(texts: Sequence[str]) -> Sequence[str]:
    if _NEEDS_ESCAPING("".join(texts)):
        return [orjson.dumps(text).decode()[1:-1] for text in texts]
    return texts


def runs(
    offers: Sequence[tuple[Event | Repeat, Any]],
) -> Iterator[Repeats | list[tuple[Event, Any]]]:
    """In order, the long runs of repeats, and as events all that lies between them."""
    books = [isinstance(each, tuple) and each[0].book for each, _ in offers]
    start = end = 0
    for book, its in groupby(books):
        first, end = end, end + len(list(its))
        if book and end - first >= _SHORTEST_RUN:
            if start < first:
                yield [(event_of(each), origin) for each, origin in offers[start:first]]
            yield Repeats(cast(Any, offers[first:end]))
            start = end
    if start < end:
        yield [(event_of(each), origin) for each, origin in offers[start:]]
