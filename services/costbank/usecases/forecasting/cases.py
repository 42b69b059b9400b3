"""An outlook as an answer: its figures, and its cases side by side."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

from costbank.usecases.filing import impact
from costbank.usecases.forecasting.level import LEVEL, Target, level
from costbank.usecases.forecasting.outlook import FORMULA, Case, Outlook, balance_of
from costbank.usecases.querying.report import finding_json, names_in
from costbank_events.errors import Incomplete, NotFound, Problems, Refusal, unknown
from costbank_tariffs.figures import DOLLARS, KWH, plain
from costbank_tariffs.records import Line

Json = dict[str, Any]
OWN = (FORMULA, LEVEL)
_MOST_CASES = 6


def answer(
    outlook: Outlook,
    rates: Mapping[str, Sequence[Line]] | None = None,
    target: Target | None = None,
    party: str = "",
    pool: str = "",
) -> Json:
    """`figures` are those of the one case that is asked for; or of all, if several are."""
    rates = rates or {}
    if len(rates) > _MOST_CASES or rates.keys() & OWN:
        raise Refusal(f"give up to {_MOST_CASES} sets of rates, and name none {FORMULA} or {LEVEL}")
    cases = [outlook.case()]
    pools = {
        line.pool
        for each in cases[0].months.values()
        for line in (*each.balances.lines, *each.rates)
    }
    for what, asked, known in (
        ("party", party, cases[0].book.parties),
        ("pool", pool, pools - {""}),
    ):
        if asked and asked not in known:
            raise NotFound(unknown(what, asked, known))
    for name, lines in rates.items():
        try:
            cases.append(outlook.with_rates(name, lines))
        except Problems as error:
            raise type(error)(f"the rates of {name} cannot be tried", error.problems) from None
    cases += [level(outlook, target)] if target else []
    shown, query = cases[1:] if len(cases) == 2 else cases, outlook.query
    assumed = {each.month for each in outlook.assumed}
    labels = query.tariff.presentation.labels(outlook.last)
    return {
        "book": query.book.name,
        "position": query.position,
        "from": outlook.span[0],
        "to": outlook.last,
        "scaled": list(map(str, outlook.scales)),
        "assumed": [each._asdict() for each in outlook.assumed],
        "names": names_in(cases[0].book),
        "labels": {
            name: labels[name].brief
            for name in (*query.tariff.balance_names, *query.tariff.headline)
            if name in labels
        },
        "cases": [_summary(case, party, pool, with_bills=len(cases) > 1) for case in cases],
        "figures": [
            figure | {"assumed": figure["month"] in assumed}
            for case in shown
            for figure in _figures(case)
            if (not party or figure["party"] in ("", party))
            and (not pool or figure["pool"] in ("", pool))
        ],
        "findings": [
            finding_json(f) | {"case": case.name} for case in shown for f in case.findings
        ],
    }


def _figures(case: Case) -> Iterator[Json]:
    banks = case.book.traits.balance_names
    for month, (balances, rates) in case.months.items():
        # A bank's movements may include a rate, which is then given once.
        lines = {line.key: line for line in (*balances.lines, *rates)}
        sums, rated = balances.sums, {line.key for line in rates}
        for line in lines.values():
            kind = "rate" if line.key in rated else "bank" if line.figure in banks else "movement"
            more = {"is_sum": line.key in sums, "kind": kind, "case": case.name}
            yield {"month": month, **line._asdict(), **more}


def _summary(case: Case, party: str, pool: str, *, with_bills: bool) -> Json:
    book = case.book
    has_banks = any(each.balances.banks for each in case.months.values())
    path = {
        m: balance_of(book, each.balances.lines, party, pool)
        for m, each in case.months.items()
        if has_banks
    }
    # The first month is past, and the same in every case.
    peak = max(list(path)[1:] or path, key=lambda month: abs(path[month]), default="")
    filed = (step.event["data"] for step in case.filed)
    return {
        "name": case.name,
        "filings": [{name: data[name] for name in ("through", "in_force_from")} for data in filed],
        "balances": {month: plain(balance, DOLLARS) for month, balance in path.items()},
        "peak": {"month": peak, "balance": plain(path[peak], DOLLARS)} if peak else None,
        **({"level": case.level} if case.level else {}),
        **(_bills(case) if with_bills else {}),
    }


def _bills(case: Case) -> Json:
    """What the filed rates bring: from each party in all, and on the first typical bill."""
    book, billed, typical = case.book, dict[str, Fraction](), dict[str, str]()
    first, *ahead = case.months
    bill = next(iter(impact.typical_bills(book, max([first, *ahead[:1]]))), None)
    for month in ahead:
        with suppress(Incomplete):
            charged = book.traits.charged(book, month)
            for party, amount in charged.items():
                billed[party] = billed.get(party, Fraction()) + amount
            if (
                bill
                and (its := impact.on_typical(book, bill, charged, impact.sold(book, month)))
                is not None
            ):
                typical[month] = plain(its + (bill.rest or 0), DOLLARS)
    use = (
        {
            "party": bill.party,
            "quantity": plain(bill.quantity, KWH),
            "unit": book.traits.sales_unit,
            "is_whole": bill.rest is not None,
        }
        if bill
        else {}
    )
    return {
        "billed": {party: plain(amount, DOLLARS) for party, amount in billed.items()},
        "typical_bill": use | {"months": typical} if typical else None,
    }
