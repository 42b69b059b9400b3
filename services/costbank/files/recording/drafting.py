"""A first mapping for a file, and the mappings that ship for accounting systems' reports."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from costbank.files.recording.sampling import Sample, sample_of
from costbank.files.tables import cautions, doubts, periods
from costbank.files.tables.cells import SIDES
from costbank.files.tables.mapping import UNDECIDED, toml
from costbank_events.errors import Refusal, unknown

SYSTEMS = {"quickbooks": "QuickBooks", "sage": "Sage", "sap": "SAP", "erpnext": "ERPNext"}
_SHIPPED = Path(__file__).with_name("mappings")
# Titles only narrow the choice. Where more than one column fits, the user chooses.
_TITLES = {
    "year": r"^(fiscal )?(year|yr)$|^fy$",
    "period": r"\bper(iod)?\b|^month$",
    "party": r"\b(member|party|class|co-?op|cooperative)\b|^customer$",
    "account": r"^(?!.*(split|offset|contra|type|period|date)).*\b(account|acct|g/?l)\b",
    "debit": r"debit|\bdr\b",
    "credit": r"credit|\bcr\b",
    "kwh": r"[kmg]wh|^mw$|\bwh\b|watt.?hours?|usage|consumption|therms",
    "amount": r"\b(amount|amt|total|net|due|charges?|dollars|revenue)\b|\$|costs?$",
    "memo": r"memo|descr|\btext\b|remark|narrat|vendor|supplier|payee",
    "code": r"\b(id|no|num|number|nbr|line|code|ref|center|version|interval)\b|#"
    r"|^(\w+ )?(?<!this )(?<!last )(year|period|month|day|hour)$",
    "balance": r"\bbal(ance)?\b",
    "revenue": r"revenue|billed|collect|sales",
}


def shipped(system: str) -> str:
    if system.lower() not in SYSTEMS:
        raise Refusal(f"{unknown('system', system, SYSTEMS)}. There are {', '.join(SYSTEMS)}")
    return (_SHIPPED / f"{system.lower()}.toml").read_text("utf-8")


def _says(title: str, what: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", title)
    return bool(re.search(_TITLES[what], words, re.IGNORECASE))


def _choices(sample: Sample) -> dict[str, list[str]]:
    """For each field, the columns that could give it."""
    left = [title for title in sample.titles if sample.examples[title]]
    found: dict[str, list[str]] = {}

    def offer(field: str, titles: list[str]) -> None:
        if titles := [each for each in titles if each in left]:
            found[field] = titles
            left[:] = [each for each in left if each not in titles]

    def titled(what: str, among: list[str]) -> list[str]:
        return [title for title in among if _says(title, what)]

    dates = [t for t in left if sample.are_dates(t) and not _says(t, "year")]
    dates = [
        t for t in dates if not sample.are_numbers(t) or re.search(r"(?i)da?te?\b|month|\bper", t)
    ]
    offer("month", dates[:1] if len({sample.months(t) for t in dates}) == 1 else dates)
    left[:] = [each for each in left if each not in dates]
    if not dates and not sample.across:
        offer("year", titled("year", left))
        is_fiscal = any(
            re.search("(?i)fiscal|fy|per", t)
            for t in (*found.get("year", ()), *titled("period", left))
        )
        offer(
            "period" if is_fiscal and sample.are_whole(titled("period", left)) else "month",
            titled("period", left),
        )
    offer(
        "indicator", [t for t in left if {SIDES.get(v.lower()) for v in sample.seen(t)} == {1, -1}]
    )
    offer("party", [t for t in titled("party", left) if not re.search("(?i)count\\b", t)])
    accounts = titled("account", left)
    offer(
        "account", [t for t in accounts if all(v[:1].isdigit() for v in sample.seen(t))] or accounts
    )
    numbers = [t for t in left if sample.are_numbers(t) and t not in sample.across]
    numbers = [t for t in numbers if not (doubts.RUNNING.search(t) or _says(t, "balance"))]
    offer(
        "kwh", [t for t in titled("kwh", numbers) if not re.search(r"(?i)\$|/|per\b|price|rate", t)]
    )
    empty = [title for title in sample.titles if not sample.examples[title]]
    debits, credits = (titled(side, [*numbers, *empty]) for side in ("debit", "credit"))
    if {*debits, *credits} & {*numbers} and {*debits} - {*credits} and {*credits} - {*debits}:
        found |= {"debit": debits, "credit": credits}
    elif not sample.across:
        numbers = [
            t for t in numbers if t in left and not (_says(t, "code") and sample.are_whole([t]))
        ]
        money = [
            t for t in numbers if sample.are_cents(t) or (_says(t, "amount") and not numbers[1:])
        ]
        offer("amount", money or [t for t in numbers if "kwh" not in found or _says(t, "amount")])
    offer("memo", titled("memo", [t for t in left if not sample.are_numbers(t)])[:1])
    return found


def _type_of(sample: Sample, choices: dict[str, list[str]]) -> str:
    money = [title for field in ("amount", "debit") for title in choices.get(field, [])]
    if "kwh" in choices:
        return UNDECIDED if money else "sales.recorded"
    said = [*money, *sample.rows.header.notes]
    is_other = any(_says(each, "revenue") or _says(each, "kwh") for each in said)
    is_money = sample.across or any(_says(t, "amount") or sample.are_cents(t) for t in money)
    return "cost.recorded" if is_money and not is_other else UNDECIDED


def _settings(sample: Sample) -> Iterator[tuple[str, Any, str]]:
    """Each with its value, as TOML or undecided, and a remark."""
    rows, header, fields = sample.rows, sample.rows.header, sample.rows.fields
    if header.height > 1:
        yield "header_rows", header.height, ""
    if "period" in fields or rows.year_behind():
        yield "fiscal_year_starts", None, "the month of period 1; 7 is July"
    if "period" not in fields and rows.year_behind():
        yield "period_names", None, '"fiscal" if JUL-15 is July 2014, or else "calendar"'
    if "month" in fields and periods.has_times(fields["month"]):
        is_ending = periods.HOUR_ENDING.search(header.titles[header.roles["month"][0]])
        yield (
            "hours",
            '"ending"' if is_ending else None,
            'are times "beginning" or "ending" their intervals?',
        )
    for setting, choices in sample.ambiguities():
        yield setting, None, " or ".join(map(toml, choices))
    scales = {rows.numeric[c]: (said, by) for c, said, by in doubts.other_units(rows)}
    if scales := {"amount" if r in ("debit", "credit") else r: its for r, its in scales.items()}:
        listed = ", ".join(f"{field} = {by}" for field, (_, by) in scales.items())
        said = next(iter(scales.values()))[0]
        if re.search(r"\bMW\b", said):
            yield "scale.kwh", None, "1000 for an hour's MW, or 250 for a quarter hour's"
        else:
            yield "scale", f"{{ {listed} }}", f"the file says {toml(said)}"
    if sum(sample.sizes) < 0:
        yield "flip_sign", None, "true to negate the amounts, which add up to less than nothing"
    if rows.mapping.account_headings:
        yield "account_headings", "true", ""
    if gaps := [r for r in ("month", "party", "account") if sample.has_gaps(r)]:
        listed = ", ".join(map(toml, gaps))
        yield "fill_down", None, f"[{listed}] if an empty cell means as above, or else []"


def _line(key: str, value: object, remark: str = "") -> str:
    return f"{key} = {toml(UNDECIDED) if value is None else value}" + f"  # {remark}" * bool(remark)


def _values(sample: Sample, read: dict[str, str]) -> dict[str, list[str]]:
    """The lines for each column whose values the mapping should list."""

    def is_figure(title: str) -> bool:
        return title in sample.across or (sample.are_numbers(title) and sample.are_cents(title))

    tables, account = {}, "account" if sample.rows.mapping.account_headings else read.get("account")
    # With months across, each row is a line of a worksheet, and may be kWh, a rate or a total.
    is_worksheet = sample.across and not (account or "party" in read)
    texts = (t for t in sample.titles if sample.examples[t] and not sample.are_numbers(t))
    label = next((title for title in texts if is_worksheet and title not in sample.across), None)
    for title in (*sample.titles, *["account"] * sample.rows.mapping.account_headings):
        is_label = title == label
        found = (
            sample.sums(title) if is_label or title == account or title not in read.values() else {}
        )
        if title == account or is_label:
            is_open = len(found) > 1
        elif len(found) > cautions.FEW or is_figure(title) or _says(title, "memo"):
            continue
        else:
            is_open = cautions.matters(sample.rows, sample.column(title), found, sample.main)
            # A column with one value today may have another next month.
            if not is_open and (len(found) != 1 or re.search("[0-9]", "".join(found))):
                continue
        tables[title] = [
            _line(toml(value), None if is_open else '"keep"', sample.shown(found[value]))
            for value in found
        ] or [_line('"*"', None, 'a * stands for any text, as in "555*"')]
    return tables


def draft(path: Path, sheet: str, encoding: str, notify: Callable[[str], None]) -> str:
    sample = sample_of(path, {"sheet": sheet, "encoding": encoding}, notify)
    choices, sheets = _choices(sample), sample.sheets
    read = {field: titles[0] for field, titles in choices.items() if not titles[1:]}
    event_type, across = _type_of(sample, choices), sample.across
    total = next((title for title in sample.titles if across and title.lower() == "total"), "")
    settings = sample.settings | {
        "columns": {"month": choices["month"][0]} | read if "month" in choices else read,
        "constants": {"type": "cost.recorded"},
        **({"across": {"field": "month", "columns": across, "total": total}} if across else {}),
    }
    sample = sample_of(path, settings, lambda _: None)
    headings = sample.rows.headings().values()
    if "account" not in choices and any(re.match(r"[0-9]{3}[0-9.-]* \D", h) for h in headings):
        sample = sample_of(path, settings | {"account_headings": True}, lambda _: None)
    values = _values(sample, read)
    spoken_for = {*read.values(), *values, *across, total}
    spoken_for -= {read.get("amount", "")} if "kwh" in read else set()
    reading = {
        key: toml(sample.settings[key]) for key in ("sheet", "encoding") if sample.settings[key]
    }
    if sheets[1:]:
        reading["sheet"] = f'"?"  # {" or ".join(map(toml, sheets))}, or "*" for all'
    lines = [
        f"# A draft, from the header in row {sample.rows.header.row}. Check each line, and answer "
        f"each {UNDECIDED}.",
        "# Then try it with: costbank import FILE --mapping THIS-FILE --dry-run",
        "",
        _line(
            "report", toml(re.sub(r"\W+", "-", path.stem.lower())), "keep it from month to month"
        ),
        *(_line(*each) for each in reading.items()),
        *(_line(*each) for each in _settings(sample)),
        _line("ignore", f"[{', '.join(toml(t) for t in sample.titles if t not in spoken_for)}]"),
        "",
        "[columns]",
    ]
    for field, titles in choices.items():
        said = [
            sample.described(title, is_summed=field not in ("month", "party", "account"))
            for title in titles
        ]
        said[-1] += "; for sales, take this line out" * (field == "amount" and "kwh" in choices)
        lines.append(_line(field, None if titles[1:] else toml(titles[0]), " or ".join(said)))
    lines += [
        "",
        "[constants]",
        _line(
            "type", toml(event_type), '"cost.recorded", "sales.recorded" or "collection.recorded"'
        ),
        _line("book", None),
        *[_line("month", None, "no column has it")]
        * (not ({"month", "period"} & choices.keys() or across)),
        *['# party = "..."  # if every row is for one party'] * ("party" not in choices),
        '# pool = "base"',
    ]
    if across:
        value = ['value = "?"  # "amount" or "kwh"'] * (event_type == UNDECIDED)
        lines += [
            "",
            "[across]",
            'field = "month"',
            *value,
            *[f"total = {toml(total)}"] * bool(total),
        ]
        lines += ["", "[across.columns]", *(_line(toml(t), toml(m)) for t, m in across.items())]
    elif choices.get("amount", [])[1:] and "party" not in choices:
        lines += ["", "# If each of these columns is a party, give their ids in place of amount:"]
        lines += [
            '# across.value = "kwh"  # for sales; this line goes above [columns]',
            "# [across.columns]",
            *(f'# {toml(title)} = "..."' for title in choices["amount"]),
        ]
    if values:
        lines += [
            "",
            '# A value has its rows "keep", "skip", "negate", or a number to multiply by.',
        ]
    for title, its in values.items():
        lines += [f"[values.{toml(title)}]", *its, ""]
    return "\n".join(lines).rstrip() + "\n"
