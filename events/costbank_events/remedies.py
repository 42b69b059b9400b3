"""The way out that a refusal or a finding offers, as data that each way in can put in its words."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import NamedTuple, Self


class Remedy(Enum):
    """What a user can do. The values are the command line's words, which programs get too."""

    REVERSE = "costbank reverse {book} --position {position} --reason TEXT"
    FIND_AND_REVERSE = "with `costbank log`, and take it back with `costbank reverse`"
    REVERSE_EARLIER = "use `costbank reverse`"
    CONFIRM = ": costbank approvals confirm {book} --position {position}"

    WITHDRAW = "`costbank withdraw {book} --through {through}`"
    SUSPEND = "`costbank order --suspend`"
    LATER_ORDER = "`costbank order` records a later one"
    START_FILING = (
        "`--in-force-from {month}`, on `costbank file` or, once filed, on `costbank order`"
    )
    START_ORDER = " with `--in-force-from {month}`"
    START_IN_CLOSED_MONTH = (
        "use --in-force-from {month}. Once this is filed, give either to `costbank order`"
    )
    ALREADY_BILLED = "--already-billed"
    PAST_LAST_RECORD = "use --past-last-record"
    PREPARE = ", with --prepare,"
    IGNORE_UNREAD = "use --ignore-unread"

    SUPPOSE = "with --with FILE"
    OUTLOOK = "`costbank outlook {book} --to {month}`"

    REPLACE = "--replace"
    CORRECT = "--correct"
    ADD = "--add"
    MONTHS = "--months FIRST:LAST"
    AS_IS = "--as-is"
    EXPECT_TOTAL = "--expect-total"
    DRAFT_MAPPING = "give a --mapping, which `costbank mapping FILE` drafts"
    CONSTANT = "--set {name}={value}"
    SHEET = "--sheet"
    ENCODING = "--encoding"
    CODE_PAGE = "--encoding {value}"
    DECIMAL = "--decimal {value}"
    DATE_ORDER = "--date-order {value}"
    DATE_SYSTEM = "--date-system {value}"

    def __call__(self, **values: object) -> "Message":
        return Message(Offer(self.name, {name: str(each) for name, each in values.items()}))


class Offer(NamedTuple):
    """A remedy, by its name, with the values that it needs."""

    remedy: str
    values: dict[str, str]


class Message(str):
    """Text that knows the remedies in it. `+` and `join` keep them, but an f-string does not."""

    parts: tuple[str | Offer, ...]

    def __new__(cls, *given: str | Offer) -> Self:
        parts = tuple(part for each in given for part in getattr(each, "parts", [each]))
        message = super().__new__(cls, _worded(parts, {}))
        message.parts = parts
        return message

    def __str__(self) -> str:
        # So that `str(refusal)` keeps them too.
        return self

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def join(self, texts: Iterable[str]) -> "Message":
        return Message(*[part for text in texts for part in (self, text)][1:])

    def worded(self, words: Mapping[Remedy, str]) -> str:
        """With the remedies in the words of another way in."""
        return _worded(self.parts, words)


def _worded(parts: Iterable[str | Offer], words: Mapping[Remedy, str]) -> str:
    def text(offer: Offer) -> str:
        remedy = Remedy[offer.remedy]
        return words.get(remedy, remedy.value).format(**offer.values)

    return "".join(each if isinstance(each, str) else text(each) for each in parts)
