"""Trying a clause's running lines before it has any data, to see whether their digits run away."""

import re
from functools import lru_cache

from costbank_events.errors import Incomplete
from costbank_tariffs.book import Book
from costbank_tariffs.clause.cells import Cell, Missing, Result, index_of
from costbank_tariffs.clause.inputs import Inputs
from costbank_tariffs.clause.model import Clause, Mistake
from costbank_tariffs.clause.reading import read
from costbank_tariffs.clause.source_lines import SourceLines
from costbank_tariffs.clause.texts import Texts
from costbank_tariffs.clause.values import Values

_MONTHS = 24
_START = "2000-01"


class _NoData(Values):
    """Whatever rests on an input, a rate or a bank is missing, so only the text itself is tried."""

    def __init__(self, clause: Clause) -> None:
        book = Book.__new__(Book)
        book.opened = _START
        super().__init__(Inputs(book, Texts({_START: clause})))
        self.serving = lru_cache(lambda _: {"a party": None})

    def summed_over(self, *_: object) -> list[str]:
        return list(self.serving(0))

    def starts(self, *_: object) -> Result:
        return Missing("no data")

    def _compute(self, cell: Cell) -> Result:
        return super()._compute(cell) if cell[1].kind == "line" else Missing("no data")


@lru_cache(maxsize=32)
def checked(text: str) -> tuple[Clause, list[Mistake]]:
    """As `read`, with the mistakes that only computing finds."""
    clause, mistakes = read(text)
    if any(not each.is_warning for each in mistakes):
        return clause, mistakes
    values, start = _NoData(clause), index_of(_START)
    running = [item for item in clause.of("line") if item.is_running]
    try:
        for at in range(start, start + _MONTHS):
            for item in running if at > start else clause.of("line"):
                values.of((clause, item, "a party" * bool(item.per), at))
    except Incomplete as error:
        cause = re.sub(r" \([^()]*\)$", "", error.problems[0])
        line = SourceLines(text).of(clause.items[cause.split()[0]].path)
        return clause, [*mistakes, Mistake(line, f"within {_MONTHS} months, {cause}")]
    return clause, mistakes
