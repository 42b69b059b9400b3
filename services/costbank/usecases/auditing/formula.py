"""Writing a formula out, for people or for a spreadsheet."""

from collections.abc import Callable

from costbank_tariffs.figures import RATIO, Figure, Term, plain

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
