"""Comparing a book with the saved values of an analyst's own worksheet, row by row."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

from costbank.files.formats.grid import Broken
from costbank.files.worksheets.layout import Layout, Series, plain_label
from costbank.usecases.filing.filings import as_read_at
from costbank.usecases.querying.book_query import BookQuery
from costbank_events import months
from costbank_events.errors import Incomplete, Refusal
from costbank_tariffs.figures import RATIO, Unit, plain, walk
from costbank_tariffs.presentation import AS_FILED, OPENING, Given
from costbank_tariffs.records import Key

ALL_PARTIES: Final = "*"
_MOST_MONTHS: Final = 600
_HALF_CENT: Final = Fraction(1, 200)
_NOISE: Final = Fraction(1, 10**11)
_AS_TEXT: Final = "a number stored as text, which SUM leaves out"
_CONVENTIONS: Final = {
    Fraction(-1): "has the other sign",
    **{Fraction(n): f"is {n:,} times the book's" for n in (10, 100, 1000)},
    **{Fraction(1, n): f"is the book's divided by {n:,}" for n in (10, 100, 1000)},
}


@dataclass
class Ours:
    """One of the book's figures. A filing may give a month other values under the same name."""

    unit: str
    values: dict[str, list[Fraction]] = field(default_factory=dict)
    causes: dict[str, str] = field(default_factory=dict)


@dataclass
class Match:
    series: Series
    key: Key
    ours: Ours

    def __post_init__(self) -> None:
        theirs = [Fraction(each) for each in self.series.numbers.values()]
        ours = [each[0] for each in self.ours.values.values()]
        # That our amounts happen to be whole dollars does not show that we round them so.
        own = _HALF_CENT if self.ours.unit == "$" else min(_HALF_CENT, _rounding(ours))
        self.tolerance = max(own, _rounding(theirs))
        self.compared = [month for month in self.series.values if month in self.ours.values]
        self.differing = [
            month
            for month in sorted(self.compared)
            if not any(self.agrees(month, each) for each in self.ours.values[month])
        ]
        self.agreeing = len(self.compared) - len(self.differing)

    def agrees(self, month: str, value: Fraction | None) -> bool:
        theirs = self.series.values[month]
        if value is None or isinstance(theirs, Broken) or month in self.series.as_text:
            return False
        return abs(Fraction(theirs) - value) <= self.tolerance + _NOISE * (1 + abs(value))

    @property
    def convention(self) -> str:
        """If the whole row differs in one simple way."""
        pairs = [
            (Fraction(theirs), self.ours.values[month][0])
            for month, theirs in self.series.numbers.items()
            if theirs and month in self.differing
        ]
        for factor, words in _CONVENTIONS.items() if len(pairs) > max(1, self.agreeing) else ():
            if all(abs(theirs - factor * ours) <= abs(theirs) / 1000 for theirs, ours in pairs):
                return f"the whole row {words}"
        return ""


def _rounding(values: list[Fraction]) -> Fraction:
    """Half of the last place to which all are given, if that is small beside them."""
    places = next((n for n in range(12) if all((v * 10**n).denominator == 1 for v in values)), 12)
    half = Fraction(1, 2 * 10**places)
    return half if half * 100 <= max(map(abs, values), default=0) else Fraction()


@dataclass
class Comparison:
    matches: list[Match]
    unmatched: list[Series]
    not_in_file: list[str]
    first: list[dict[str, Any]]
    """The differences that no earlier one explains."""

    def as_json(self) -> dict[str, Any]:
        matched = [
            _about(each.series)
            | _figure(each.key)
            | {"compared": len(each.compared), "differing": len(each.differing)}
            | {"note": each.convention or _not_compared(each)}
            for each in self.matches
        ]
        return {
            "compared": sum(len(each.compared) for each in self.matches),
            "differing": sum(len(each.differing) for each in self.matches),
            "first_differences": self.first,
            "matched": matched,
            "unmatched": [_about(each) for each in self.unmatched],
            "not_in_file": self.not_in_file,
        }


def _about(series: Series) -> dict[str, Any]:
    return {"cells": series.where, "label": series.label}


def _figure(key: Key) -> dict[str, Any]:
    return {"party": key[0].replace(ALL_PARTIES, ""), "pool": key[1], "figure": key[2]}


def _not_compared(match: Match) -> str:
    if not (left := sorted(match.series.values.keys() - set(match.compared))):
        return ""
    cause = match.ours.causes.get(left[0]) or "the book has no value"
    return f"not compared in {months.listed(left)}: {cause}"


def compare(query: BookQuery, layout: Layout, first: str = "", last: str = "") -> Comparison:
    """Raises a `Refusal` if nothing can be compared."""
    first, last = first and months.check(first), months.check(last) if last else "9999"
    rows = [
        replace(series, values=values)
        for series in layout.series
        if (values := {m: value for m, value in series.values.items() if first <= m <= last})
    ]
    span = sorted({month for series in rows for month in series.values})
    if not 0 < len(span) <= _MOST_MONTHS:
        raise Refusal(
            f"the file has {len(span):,} months to compare, and 1 to {_MOST_MONTHS} can be"
        )
    ours = _ours(query, span)
    listed = _with_filing(query, ours, [each for each in rows if each.key])
    labels = _labels(query, ours, span[-1])
    found = (_best(series, listed if series.key else ours, labels) for series in rows)
    matches = _without_namesakes([each for each in found if each])
    if not any(each.compared for each in matches):
        cause = next((_not_compared(each) for each in matches), "")
        seen = "; ".join(f"{each.label!r}" for each in rows[:5])
        raise Refusal(
            f"nothing was compared: {cause}"
            if cause
            else f"no row has the label or the name of a figure of the book. The first are {seen}"
        )
    taken = {each.series for each in matches}
    names = {each.key[2].removesuffix(AS_FILED) for each in matches}
    absent = dict.fromkeys(key[2] for key in ours if "." not in key[2] and key[2] not in names)
    unmatched = [series for series in rows if series not in taken]
    differences = _first_differences(query, matches, _turned(matches, ours))
    return Comparison(matches, unmatched, list(absent), differences)


def _turned(matches: list[Match], ours: dict[Key, Ours]) -> dict[Key, Key]:
    """The lines that show a bank with the other sign, each with that bank."""
    banks = {(*key[:2], key[2].removesuffix(OPENING)) for key in ours if key[2].endswith(OPENING)}
    turned: dict[Key, Key] = {}
    for bank in (banks & ours.keys()) - {each.key for each in matches}:
        values = {month: [-each[0]] for month, each in ours[bank].values.items()}
        if any(each[0] for each in values.values()):
            turned |= {each.key: bank for each in matches if each.ours.values == values}
    return turned


def _ours(query: BookQuery, span: list[str]) -> dict[Key, Ours]:
    ours: dict[Key, Ours] = {}
    by_party: dict[tuple[Key, str], list[str]] = {}
    for month, party, pool, name, value, unit, cause in query.tariff.presentation.comparable(
        query.book, span
    ):
        figure = ours.setdefault((party, pool, name), Ours(unit))
        if value:
            figure.values[month] = [Fraction(value)]
        figure.causes[month] = cause
        if party and unit and "/" not in unit and not query.book.members(party):
            ours.setdefault(key := (ALL_PARTIES, pool, name), Ours(unit))
            by_party.setdefault((key, month), []).append(value)
    for (key, month), values in by_party.items():
        if all(values):
            ours[key].values[month] = [sum(map(Fraction, values), Fraction())]
    return ours


def _with_filing(query: BookQuery, ours: dict[Key, Ours], rows: list[Series]) -> dict[Key, Ours]:
    """A list may be a filing's, in which a name can mean a new rate or the period's sum."""
    listed = {key: Ours(each.unit, dict(each.values), each.causes) for key, each in ours.items()}
    counts = Counter(month for series in rows for month in series.values)
    through = next((m for m, _ in counts.most_common() if query.tariff.schedule(m).ends_period), "")
    with suppress(Incomplete, Refusal):
        book = as_read_at(query.book, query.position).before(through)
        statement = query.tariff.filing(book, through) if through else None
        tables = (t for page in statement.pages for t in page.tables) if statement else ()
        shown = [cell for table in tables for row in table.rows for cell in row.cells if cell]
        for figure in walk([*(statement.figures if statement else ()), *shown]):
            its = listed.setdefault((*figure.place[:2], figure.name), Ours(figure.unit.name))
            its.values[figure.place.month] = [*its.values.get(figure.place.month, ()), figure.value]
    return listed


def _shortened(label: str) -> Iterator[str]:
    """As it is, and then without each unit or citation at its end."""
    while label:
        yield plain_label(label)
        shorter = re.sub(r"\s*(\([^()]*(\([^()]*\)[^()]*)*\)|\[[^]]*]|,\s*(in )?\S+)$", "", label)
        label = shorter * (shorter != label)


def _labels(query: BookQuery, ours: Iterable[Key], month: str) -> dict[str, list[Key]]:
    described, parties = query.tariff.presentation.labels(month), query.book.parties
    labels: dict[str, list[Key]] = {}
    for key in ours:
        party, pool, figure = key
        name = figure.removesuffix(AS_FILED).removesuffix(OPENING)
        own = [name, *_shortened(described[name].label if name in described else "")]
        if figure.endswith(OPENING):
            own = [
                text
                for each in own
                for w in ("opening", "beginning")
                for text in (w + each, each + w)
            ]
        elif figure == name and (party, pool, name + AS_FILED) in ours:
            own += [f"{each} in force" for each in own]
        whose = [party, parties[party].name] if party in parties else [""]
        whose += [""] * (len(parties) == 1)
        for text in {
            plain_label(t)
            for each in own
            for who in whose
            for t in (each + who + pool, who + pool + each)
        }:
            labels.setdefault(text, []).append(key)
    return labels


def _best(series: Series, ours: dict[Key, Ours], labels: dict[str, list[Key]]) -> Match | None:
    if series.key in ours:
        return Match(series, series.key, ours[series.key])
    spellings = [f"{series.section} {series.label}", f"{series.label} {series.section}"]
    for text in (t for each in (*spellings, series.label, *series.texts) for t in _shortened(each)):
        if text and (keys := labels.get(text)) and not (series.key and any(series.key[:2])):
            return max((Match(series, key, ours[key]) for key in keys), key=lambda m: m.agreeing)
    return None


def _without_namesakes(matches: list[Match]) -> list[Match]:
    """A row that only shares its label with one that agrees is about something else."""
    agreed = {each.key for each in matches if each.agreeing > len(each.differing)}
    return [m for m in matches if m.series.key or m.agreeing or m.key not in agreed]


def _given(matches: list[Match]) -> Given:
    given = {}
    for match in sorted(matches, key=lambda each: each.agreeing):
        for month, value in match.series.numbers.items():
            # A value that agrees may be a filing's, and so not the month's.
            if month in match.differing or len(match.ours.values.get(month, ())) == 1:
                given[match.key, month] = Fraction(value)
    return given


def _first_differences(
    query: BookQuery, matches: list[Match], turned: dict[Key, Key]
) -> list[dict[str, Any]]:
    """A difference is explained if our formula gives their value from their own other values."""
    differing = sorted(
        ((month, match) for match in matches for month in match.differing), key=lambda e: e[0]
    )
    parties = list(query.book.parties)

    def own(key: Key) -> Key:
        return (parties[0], *key[1:]) if key[0] == ALL_PARTIES and not parties[1:] else key

    given = {(own(key), month): value for (key, month), value in _given(matches).items()}
    given |= {
        (turned[key], month): -value for (key, month), value in given.items() if key in turned
    }
    reworked = query.tariff.presentation.reworking(query.book, given)
    first = []
    for month, match in differing:
        value, key = None, own(match.key)
        if reworked and key[0] != ALL_PARTIES:
            value = reworked(turned.get(key, key), month)
            value = -value if value and key in turned else value
        elif month > differing[0][0] and not reworked:
            break  # the tariff cannot tell which of the later ones follow
        if not match.agrees(month, value):
            first.append(_difference(match, month, value))
    return first


def _difference(match: Match, month: str, right: Fraction | None) -> dict[str, Any]:
    """`right` is what the formula gives from the file's other values, if that is known."""
    theirs, ours = match.series.values.get(month, Decimal()), match.ours.values[month][0]
    right = ours if right is None else right
    shown = Unit(match.ours.unit, *((2, 2) if match.ours.unit == "$" else RATIO[1:]))
    return {
        "cell": str(match.series.spots[month]),
        "label": match.series.label,
        "month": month,
        **_figure(match.key),
        "unit": match.ours.unit,
        "in_file": plain(Fraction(theirs), shown) if isinstance(theirs, Decimal) else "",
        "expected": plain(right, shown),
        "difference": plain(Fraction(theirs) - right, shown) if isinstance(theirs, Decimal) else "",
        "in_book": plain(ours, shown),
        "note": theirs.cause
        if isinstance(theirs, Broken)
        else _AS_TEXT * (month in match.series.as_text),
    }
