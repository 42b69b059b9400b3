"""Writing a formula out, for people or for a spreadsheet."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from costbank_tariffs.figures import RATIO, Figure, Term, evaluate, plain, printed

_MORE_DECIMALS = 14
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2}
_FOR_PEOPLE = {"+": " + ", "-": " − ", "*": " × ", "/": " / "}


def written(term: Term, name: Callable[[Figure], str], *, spreadsheet: bool = False) -> str:
    """`name` says how each figure in the formula is written."""
    if isinstance(term, Figure):
        return name(term)
    if not term.args:
        return plain(term.value, RATIO)
    parts = [written(arg, name, spreadsheet=spreadsheet) for arg in term.args]
    if term.op not in _BINDING:
        return (
            f"{term.op.upper()}({','.join(parts)})"
            if spreadsheet
            else f"{term.op}({', '.join(parts)})"
        )
    for index, arg in enumerate(term.args):
        inner, outer = _BINDING.get(arg.op, 3), _BINDING[term.op]
        if inner < outer or (inner == outer and index and term.op in "-/"):
            parts[index] = f"({parts[index]})"
    return (term.op if spreadsheet else _FOR_PEOPLE[term.op]).join(parts)


def worked_numbers(figure: Figure) -> dict[Figure, str]:
    """A formula's inputs, with as many decimals as it takes for them to give the result shown."""
    inputs = figure.inputs()
    for more in range(_MORE_DECIMALS):
        shown = {f: plain(f.value, f.unit._replace(most=f.unit.most + more)) for f in inputs}
        values = {each: Fraction(text) for each, text in shown.items()}
        with suppress(ZeroDivisionError):
            result = evaluate(figure.formula or figure, values.__getitem__)
            if plain(result, figure.unit) == figure.text:
                return {each: printed(text) for each, text in shown.items()}
    # A result that lies exactly on a half needs a third as a third, not as any decimal.
    return {
        each: printed(shown[each])
        if values[each] == each.value
        else f"({each.value.numerator:,} / {each.value.denominator:,})"
        for each in inputs
    }
