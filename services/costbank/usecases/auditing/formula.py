"""Writing a formula out, for people or for a spreadsheet."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from costbank_tariffs.figures import COMPARISONS, RATIO, Figure, Term, evaluate, plain, printed

_MORE_DECIMALS = 14
_BINDING = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "neg": 1, "*": 2, "/": 2}
_FOR_PEOPLE = {"-": "−", "*": "×", "<=": "≤", ">=": "≥", "<>": "≠"}
# A spreadsheet works in binary. Rounding to this many places first takes its noise away.
_NOISE = 9


def written(term: Term, name: Callable[[Figure], str], *, spreadsheet: bool = False) -> str:
    """`name` says how each figure in the formula is written."""
    if isinstance(term, Figure):
        return name(term)
    if not term.args:
        return plain(term.value, RATIO)
    if term.op not in _BINDING:
        parts = [written(arg, name, spreadsheet=spreadsheet) for arg in term.args]
        return _for_spreadsheet(term, parts) if spreadsheet else _for_people(term.op, parts)
    text = ""
    for index, arg in enumerate(term.args):
        op = "-" if term.op == "neg" else term.op if index else ""
        if op == "+" and arg.op == "neg":
            op, arg = "-", arg.args[0]
        part = written(arg, name, spreadsheet=spreadsheet)
        inner, outer = _BINDING.get(arg.op, 3), _BINDING[term.op]
        is_signed = op and part.startswith(("-", "−"))
        if inner < outer or (inner == outer and op not in ("", "+", "*")) or not inner or is_signed:
            part = f"({part})"
        sign = op if spreadsheet else _FOR_PEOPLE.get(op, op)
        text += f"{sign}{part}" if spreadsheet or not index else f" {sign} {part}"
    if spreadsheet and term.op in COMPARISONS:
        left, right = (written(arg, name, spreadsheet=True) for arg in term.args)
        return f"IF(ROUND(({left})-({right}),{_NOISE}){term.op}0,1,0)"
    return text


def _for_people(op: str, parts: list[str]) -> str:
    if op in ("then", "else"):
        op, parts = "if", [*parts, "…"] if op == "then" else [parts[0], "…", parts[1]]
    return f"{op}({', '.join(parts)})"


def _for_spreadsheet(term: Term, parts: list[str]) -> str:
    op = term.op.upper()
    if op in ("THEN", "ELSE", "AND", "OR", "NOT"):
        tests = [f"ROUND({part},{_NOISE})<>0" for part in parts]
        if op in ("THEN", "ELSE"):
            # The other branch was never computed, so a change that takes it shows #N/A.
            return (
                f"IF({tests[0]},{parts[1]},NA())"
                if op == "THEN"
                else f"IF({tests[0]},NA(),{parts[1]})"
            )
        return f"IF({op}({','.join(tests)}),1,0)"
    if op.startswith("ROUND"):
        steps = term.args[0].value * Fraction(10) ** int(term.args[1].value)
        is_on_the_edge = steps.denominator == (2 if op == "ROUND" else 1)
        if is_on_the_edge and term.args[1].value < _NOISE:
            parts[0] = f"ROUND({parts[0]},{_NOISE})"
    return f"{op}({','.join(parts)})"


def worked_numbers(figure: Figure) -> dict[Figure, str]:
    """A formula's inputs, with as many decimals as it takes for them to give the result shown."""
    inputs = figure.inputs()
    for more in range(_MORE_DECIMALS):
        shown = {f: plain(f.value, f.unit._replace(most=f.unit.most + more)) for f in inputs}
        values = {each: Fraction(text) for each, text in shown.items()}
        with suppress(ArithmeticError):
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
