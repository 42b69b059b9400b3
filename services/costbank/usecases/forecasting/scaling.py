"""Trying a change: the costs, the sales or one input of the months to come, up or down."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from costbank.usecases.forecasting.assuming import Record, cell_of_record, monthly, places_set, plus
from costbank_events import months
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.models import CostRecorded, DemandRecorded, ParameterSet, SalesRecorded
from costbank_tariffs.book import Book
from costbank_tariffs.figures import DOLLARS, KW, RATIO, plain, to_places
from costbank_tariffs.records import Entry, Total

_TYPES = {"cost": CostRecorded.type, "sales": SalesRecorded.type, "demand": DemandRecorded.type}
_TO_THE_CENT_FROM = 100


class Scale(NamedTuple):
    name: str
    factor: Fraction

    @classmethod
    def read(cls, text: str) -> "Scale":
        # A plus sign arrives as a space when a URL does not escape it.
        found = re.fullmatch(r"([^=]+?) *=([-+ ]?[0-9]{1,6}(?:\.[0-9]{1,6})?) *%", text.strip())
        if not found or (percent := Fraction(found[2])) < -100:
            raise Refusal(f"{quoted(text)} is not a change such as cost=+10% or sales=-2.5%")
        return cls(found[1], 1 + percent / 100)

    def __str__(self) -> str:
        return f"{self.name}={'+' * (self.factor >= 1)}{plain(100 * self.factor - 100, RATIO)}%"


def _more(record: Record, factor: Fraction, *, of_money: bool) -> Record:
    """What takes a record to its scaled value: a total to add, or a reading that replaces it."""
    if isinstance(record, Entry):
        return record._replace(
            data=record.data | {"kw": plain(Fraction(record.data["kw"]) * factor, KW)}
        )
    was = record.cents if of_money else record.watt_hours
    by = to_places(1, was * factor.numerator, factor.denominator, 0)[0] - was
    return Total(record.cell, by * of_money, by * (not of_money), 0, 0, 0)


def _settings(book: Book, scale: Scale, first: str) -> Iterator[Entry]:
    """Each later setting of a parameter again, and the one that holds in the first month."""
    name, presentation = scale.name, book.traits.presentation
    holding = (
        presentation.setting(book, name, place.at(first)) for place in places_set(book, name)
    )
    later = (e for e in book.entries(ParameterSet.type, first) if e.data["name"] == name)
    for entry in (*filter(None, holding), *later):
        if entry.data["value"][0].isalpha():
            raise Refusal(f"{name} is a word, and cannot be scaled")
        value, month = Fraction(entry.data["value"]) * scale.factor, max(entry.month, first)
        text = plain(value, DOLLARS if abs(value) >= _TO_THE_CENT_FROM else RATIO)
        yield entry._replace(month=month, data=entry.data | {"month": month, "value": text})


def scaled(book: Book, recorded: Book, scale: Scale, span: Sequence[str]) -> Book:
    """Only what is to come is scaled. An actual amount in the `recorded` book stays as it is."""
    name, tariff = scale.name, book.traits
    own = tariff.presentation.cells_of(name, span[0])
    parameters = {entry.data["name"] for entry in book.entries(ParameterSet.type)}
    if name in tariff.orderable:
        raise Refusal(f"{name} is a rate. To try another value, put it in the next filing's rates")
    if not own and name not in _TYPES:
        if name not in parameters:
            known = [*_TYPES, *sorted(parameters - {*tariff.orderable})]
            raise Refusal(unknown("input to scale", name, known))
        return plus(book, list(_settings(book, scale, months.add(span[0], 1))))
    reads, of_money = own or (lambda cell: cell.type == _TYPES[name], name == "cost")
    more = []
    for its_type, month in ((each, month) for each in _TYPES.values() for month in span):
        actual = {cell_of_record(each) for each in monthly(recorded, its_type, month)}
        for record in monthly(book, its_type, month):
            cell = cell_of_record(record)
            if reads(cell) and (cell not in actual or cell.kind == "estimate"):
                more.append(_more(record, scale.factor, of_money=of_money))
    if not more:
        raise Refusal(f"the months to come have no {name} to scale")
    return plus(book, more)
