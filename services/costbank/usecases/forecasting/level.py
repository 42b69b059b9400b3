"""Finding the one rate that, held through every filing, brings a bank to a balance by a month."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from costbank.usecases.auditing.change import decimals_of
from costbank.usecases.forecasting.outlook import Case, Outlook, balance_of
from costbank_events import months
from costbank_events.errors import Refusal, quoted, unknown
from costbank_events.fields import exact
from costbank_tariffs.figures import DOLLARS, Unit, plain
from costbank_tariffs.records import Line

LEVEL = "level"
_TRIES = 12
_FIRST_STEP = 1000


@dataclass(frozen=True)
class Target:
    balance: str
    by: str = ""
    """By default, the outlook's last month."""
    rate: str = ""
    party: str = ""
    pool: str = ""
    bank: str = ""


def _rates(outlook: Outlook, target: Target) -> list[Line]:
    """The lines of the next filing that are held level."""
    filing, tariff = outlook.next_filing(), outlook.query.tariff
    names = list(dict.fromkeys(x.figure for x in filing.lines if x.figure in tariff.orderable))
    if target.rate not in names and (target.rate or len(names) != 1):
        which = (
            unknown("rate", target.rate, names) if target.rate else "say which rate is held level"
        )
        raise Refusal(f"{which}. The filing has {', '.join(names) or 'none'}")
    name = target.rate or names[0]
    lines = [
        x
        for x in filing.lines
        if x.figure == name
        and x.key not in filing.sums
        and all(
            own == asked or "" in (own, asked)
            for own, asked in ((x.party, target.party), (x.pool, target.pool))
        )
    ]
    if not lines:
        raise Refusal(f"the filing has no {name} for that party and pool")
    if len({line.unit for line in lines}) > 1:
        pools = ", ".join(dict.fromkeys(line.pool for line in lines))
        raise Refusal(f"{name} has another unit in each pool; say which is meant: {pools}")
    return lines


def level(outlook: Outlook, target: Target) -> Case:
    """The rate has the decimals that it is filed with, so the balance is the nearest it can be."""
    book, by = outlook.query.book, months.check(target.by or outlook.last)
    if by not in outlook.span:
        raise Refusal(f"{by} is not in the outlook, which has {months.listed(outlook.span)}")
    try:
        wanted = Fraction(exact(target.balance, 2))
    except ValueError as cause:
        raise Refusal(f"the target {quoted(target.balance)} {cause}") from None
    if target.bank and target.bank not in book.traits.balance_names:
        raise Refusal(unknown("bank", target.bank, book.traits.balance_names))
    lines, statement = _rates(outlook, target), outlook.first_statement()
    figure = statement.get(lines[0].figure, lines[0].party, lines[0].pool)
    assert figure
    places = decimals_of(figure)

    def value(steps: int) -> str:
        return plain(Fraction(steps, 10**places), Unit("", places, places))

    @cache
    def run(steps: int) -> tuple[Fraction, Case]:
        held = [line._replace(value=value(steps)) for line in lines]
        case = outlook.case(
            LEVEL, lambda through: held if book.traits.effective(through) <= by else ()
        )
        closing = case.months[by].balances.lines
        return balance_of(case.book, closing, target.party, target.pool, target.bank) - wanted, case

    # The balance is close to a straight line in the rate, so the secant method needs few runs.
    best = round(figure.value * 10**places)
    other = best + _FIRST_STEP
    if run(best)[0] == run(other)[0]:
        raise Refusal(
            f"{figure.name} does not move that balance by {by}. Choose a later month, or "
            "another rate or bank"
        )
    for _ in range(_TRIES):
        best, other = sorted((best, other), key=lambda steps: abs(run(steps)[0]))
        slope = (run(other)[0] - run(best)[0]) / (other - best)
        if not slope or (guess := best - round(run(best)[0] / slope)) in (best, other):
            break
        other = guess
    best = min((best, other), key=lambda steps: abs(run(steps)[0]))
    off, case = run(best)
    case.level = {
        "figure": figure.name,
        "party": target.party,
        "pool": target.pool,
        "value": value(best),
        "unit": lines[0].unit,
        "from": case.filed[0].event["data"]["in_force_from"],
        "by": by,
        "target": plain(wanted, DOLLARS),
        "balance": plain(wanted + off, DOLLARS),
    }
    return case
