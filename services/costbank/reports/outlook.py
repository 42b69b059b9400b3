"""An outlook, and the causes of a rate's change, as tables for the terminal and the pages."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from costbank.reports.layout import Listing, typical_use, words
from costbank.usecases.querying.report import finding_of
from costbank_events import months
from costbank_tariffs.figures import printed
from costbank_tariffs.statement import Finding

Json = Mapping[str, Any]
_ACROSS = 6


def _title(answer: Json, figure: Json) -> str:
    name = answer["labels"].get(figure["figure"]) or words(figure["figure"])
    name += f" ({figure['symbol']})" if figure["symbol"] not in ("", name) else ""
    return ", ".join(filter(None, [words(figure["pool"]), name, figure["unit"]]))


def month_listings(answer: Json) -> Iterator[Listing]:
    """One case's banks and rates, with months down. The parties of one figure go across."""
    tables: dict[str, dict[str, dict[str, str]]] = {}
    shown = [each for each in answer["figures"] if each["kind"] != "movement"]
    if len({each["case"] for each in shown}) > 1:
        return
    for each in sorted(shown, key=lambda each: (bool(each["party"]), each["kind"])):
        title = _title(answer, each)
        table, column = (title, answer["names"][each["party"]]) if each["party"] else ("", title)
        tables.setdefault(table, {}).setdefault(column, {})[each["month"]] = each["value"]
    assumed = {each["month"] for each in answer["assumed"]}
    for title, columns in tables.items():
        for start in range(0, len(columns), _ACROSS):
            across = dict(list(columns.items())[start : start + _ACROSS])
            padded = [_aligned(its) for its in across.values()]
            rows = [
                [month + " *" * (month in assumed), *(its.get(month, "") for its in padded)]
                for month in months.span(answer["from"], answer["to"])
            ]
            yield Listing([title or "Month", *across], rows, len(across))


def _aligned(values: dict[str, str]) -> dict[str, str]:
    """With as many decimals in each month."""
    places = max(len(value.partition(".")[2]) for value in values.values())
    split = ((month, *value.partition(".")) for month, value in values.items())
    return {m: whole + "." * bool(places) + rest.ljust(places, "0") for m, whole, _, rest in split}


def case_listings(answer: Json) -> Iterator[Listing]:
    """The cases side by side: the bank's path and its peak, and the bills."""
    cases = answer["cases"]
    if not cases[1:]:
        return
    names, first = [case["name"] for case in cases], cases[0]
    if first["balances"]:
        rows = [[m, *(case["balances"].get(m, "") for case in cases)] for m in first["balances"]]
        rows.append(["Peak", *(case["peak"]["balance"] for case in cases)])
        yield Listing(["Balance, $", *names], rows, len(cases))
    ahead = months.listed(months.span(months.add(answer["from"], 1), answer["to"]))
    if rows := [
        [answer["names"].get(party, "All customers"), *(c["billed"].get(party, "") for c in cases)]
        for party in first["billed"]
    ]:
        yield Listing([f"Billed in {ahead}, $", *names], rows, len(cases))
    if bill := first["typical_bill"]:
        use = typical_use(bill | {"name": answer["names"].get(bill["party"])})
        rows = [
            [m, *(c["typical_bill"]["months"].get(m, "") for c in cases)] for m in bill["months"]
        ]
        what = "Typical bill" if bill["is_whole"] else "On a typical bill"
        yield Listing([f"{what} ({use}), $", *names], rows, len(cases))


def remarks(answer: Json) -> Iterator[str]:
    """What was filed, tried, assumed and found, in sentences."""
    for case in answer["cases"]:
        whose = f" ({case['name']})" * (len(answer["cases"]) > 1)
        if its := case.get("level"):
            yield (
                f"The level {its['figure']} is {printed(its['value'])} {its['unit']}, from "
                f"{months.title(its['from'])}. The balance in {months.title(its['by'])} is then "
                f"{printed(its['balance'])}, for a target of {printed(its['target'])}."
            )
        if peak := case["peak"]:
            when = months.title(peak["month"])
            yield f"Ahead, the balance{whose} peaks at {printed(peak['balance'])} in {when}."
    filed = [each["through"] for each in answer["cases"][0]["filings"]]
    if filed[2:]:
        yield f"It files {len(filed)} times: first through {filed[0]}, last through {filed[-1]}."
    else:
        yield f"It files through {' and '.join(filed)}." if filed else "No filing falls due."
    if answer["scaled"]:
        yield f"Scaled in the months to come: {', '.join(answer['scaled'])}."
    by_kind: dict[str, dict[str, None]] = {}
    for each in answer["assumed"]:
        kind = each["name"] if each["type"] == "parameter.set" else each["type"].partition(".")[0]
        by_kind.setdefault(kind, {})[each["month"]] = None
    if by_kind:
        kinds = (f"{kind} in {months.listed(list(its))}" for kind, its in by_kind.items())
        yield f"* Assumed as in the same month a year before: {'; '.join(kinds)}."


def findings(answer: Json) -> list[Finding]:
    """One that recurs is given once, in its first month, and names the others."""
    is_mixed = len({each["case"] for each in answer["figures"]}) > 1

    def subject(each: Json) -> tuple[str, ...]:
        return each["case"], each["code"], each["party"], each["pool"], each["message"]

    gathered = []
    for _, its in groupby(sorted(answer["findings"], key=subject), subject):
        first, *later = its
        again = f" (also in {months.listed([each['month'] for each in later])})" if later else ""
        case = f"with {first['case']}: " * is_mixed
        gathered.append(finding_of(first | {"message": case + first["message"] + again}))
    return sorted(gathered, key=lambda each: each.place.month)


def change_listing(answer: Json) -> Listing:
    """A rate's change, from its old value to its new."""
    name = ", ".join(filter(None, (answer[part] for part in ("party", "pool", "rate"))))
    rows = {
        f"Filed through {months.title(answer['since'])}": answer["was"],
        **{f"  {each['label']}": each["value"] for each in answer["figures"]},
        f"Through {months.title(answer['through'])}": answer["now"],
    }
    return Listing([name, answer["unit"]], list(map(list, _aligned(rows).items())), 1)
