"""Decoding many messages, most of which repeat an earlier one's text but for a few values.

Those values are cut out, by patterns that admit only plain text and plain numbers. If what is left
is exactly what was left of a message that passed every check, this one has the same shape.
"""

import re
from typing import Final, NamedTuple

from costbank_events import fast_path
from costbank_events.codec import Headers, decode, in_structured_mode
from costbank_events.event import Event
from costbank_events.fields import CENTS, is_instant
from costbank_events.repeats import Repeat, Shape, Shapes

_LONGEST: Final = 2048
_MOST: Final = 20_000
# After the first four come attributes that often vary, and that are not stored.
_NAMES: Final = "id|amount|memo|time|subject|sequence|partitionkey|traceparent|correlationid"
_TEXT: Final = r'(?<=")[^"\\\x00-\x1f\x7f]{1,256}(?=")'
_NUMBER: Final = r'(?<!")-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+|)(?=[,} ])'
_cut: Final = re.compile(rf'("(?:{_NAMES})": ?"?)({_TEXT}|{_NUMBER})').split
_is_cents: Final = re.compile(CENTS).fullmatch


class _Known(NamedTuple):
    """A shape, how many parts its text is cut into, and which is which. 0 is for none."""

    shape: Shape
    parts: int
    id: int
    amount: int
    memo: int
    time: int


class Decoder:
    """For one long input. It learns the first shapes that it meets."""

    def __init__(self) -> None:
        self._shapes = Shapes(_MOST)
        self._known: dict[str, _Known] = {}

    def read(self, value: bytes | None, headers: Headers = ()) -> Event | Repeat:
        """As `decode`, with the same refusals."""
        whole = in_structured_mode(value, headers) if value and headers else value
        if not whole or len(whole) > _LONGEST:
            return self._shapes.as_repeat(decode(value, headers))
        try:
            parts = _cut(whole.decode())
        except UnicodeDecodeError:
            return decode(value, headers)
        rest = parts.copy()
        del rest[2::3]
        if (known := self._known.get(key := "\0".join(rest))) and known.parts == len(parts):
            shape, _, id, at, memo, time = known
            if not (is_plain := _is_cents(amount := parts[at])):  # a number drops its last zeros
                is_plain = _is_cents(amount := amount + ("0" if amount[-2:-1] == "." else ".00"))
            when = parts[time] if time else ""
            if is_plain and (not time or is_instant(when)):
                return shape, parts[id], amount, parts[memo] if memo else "", when
        given = self._shapes.as_repeat(decode(value, headers))
        has_room = len(self._known) < _MOST
        if has_room and isinstance(given, tuple) and (known := _learn(given[0], whole, parts)):
            self._known[key] = known
        return given


def _learn(shape: Shape, whole: bytes, parts: list[str]) -> _Known | None:
    """None unless each value that was cut out is certain to be the field that it seems to be."""
    places = {parts[at - 1].split('"')[1]: at for at in range(2, len(parts), 3)}
    if (
        b"\\" in whole
        or not places.keys() >= {"id", "amount"}
        or (shape.has_memo, shape.has_time) != ("memo" in places, "time" in places)
        or any(whole.count(b'"%b"' % name.encode()) > 1 for name in places)
        or not fast_path.from_json(whole)  # so nothing is wrapped or nested
    ):
        return None
    memo, time = places.get("memo", 0), places.get("time", 0)
    return _Known(shape, len(parts), places["id"], places["amount"], memo, time)
