"""A mapping as a form: what each of a file's columns is, and what each of their values does."""

import tomllib
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from costbank.files.recording.sampling import Sample, sample_of
from costbank.files.tables.cautions import FEW
from costbank.files.tables.mapping import UNDECIDED, Mapping
from costbank.files.tables.names import squeezed
from costbank.files.tables.values import action_for
from costbank.web.pages.site import Form
from costbank_events.errors import Refusal, quoted

USES = {
    UNDECIDED: "Choose…",
    "ignore": "Not needed",
    "values": "Decides by its value",
    **{"month": "Date or month", "year": "Year", "period": "Fiscal period"},
    **{"amount": "Amount", "debit": "Debit", "credit": "Credit", "indicator": "Debit or credit"},
    **{"kwh": "Sales or energy", "kw": "Demand, kW", "party": "Party", "pool": "Pool"},
    **{"account": "Account", "resource": "Resource", "component": "Component", "kind": "Kind"},
    **{"memo": "Description", "id": "Id", "across": "Figures for one party or month"},
}
ACTIONS = {
    UNDECIDED: "Choose…",
    "keep": "Keep",
    "skip": "Skip",
    "negate": "Negate",
    "scale": "Multiply by",
}
_YES_OR_NO = {"": "No", "true": "Yes"}
# Each with its title and its choices. One with none is typed.
SETTINGS: dict[str, tuple[str, dict[str, str]]] = {
    "report": ("The report's name", {}),
    "constants.type": (
        "Its rows are",
        {"cost.recorded": "Costs", "sales.recorded": "Sales", "collection.recorded": "Collections"},
    ),
    **{
        f"constants.{name}": (f"{name.title()} of every row", {})
        for name in ("party", "pool", "month", "component")
    },
    "sheet": ("The workbook's sheet, or * for all", {}),
    "date_order": ("Dates", {"": "As they show", "mdy": "Month first", "dmy": "Day first"}),
    "decimal": ("Decimal mark", {"": "As it shows", "point": "Point", "comma": "Comma"}),
    "fiscal_year_starts": ("First month of the fiscal year, 1 to 12", {}),
    "period_names": ("JUL-15 means", {"": "July 2015", "fiscal": "July of fiscal 2015"}),
    "hours": ("A time is its interval's", {"": "", "beginning": "Start", "ending": "End"}),
    "scale.amount": ("Multiply amounts by", {}),
    "scale.kwh": ("Multiply sales by", {}),
    "flip_sign": ("Negate all amounts", _YES_OR_NO),
    "subtotals": ("Rows that sum others are totals", _YES_OR_NO),
}


class Value(NamedTuple):
    text: str
    sum: str
    action: str
    factor: str
    party: str


class Column(NamedTuple):
    title: str
    example: str
    use: str
    label: str
    """Its party or month, if it is one of those across."""
    fills_down: bool
    values: list[Value]


def _decided(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _decided(value) for key, value in given.items() if value != UNDECIDED}
    return given


def _at(settings: dict[str, Any], name: str) -> tuple[dict[str, Any], str]:
    table, _, key = name.rpartition(".")
    return settings.setdefault(table, {}) if table else settings, key


class MappingForm:
    def __init__(self, path: Path, text: str) -> None:
        self._settings = tomllib.loads(text, parse_float=Decimal)
        if not isinstance(scale := self._settings.get("scale", {}), dict):
            self._settings["scale"] = dict.fromkeys(("amount", "kwh"), scale)
        known = {k: v for k, v in _decided(self._settings).items() if k in Mapping.model_fields}
        sample = sample_of(path, known | {"report": "", "values": {}}, lambda _: None)
        self.columns = [self._column(sample, title) for title in sample.titles]
        if sample.rows.mapping.account_headings and "account" not in sample.rows.own:
            self.columns.append(
                Column("account", "", "values", "", False, list(self._values(sample, "account")))
            )

    @classmethod
    def of(cls, path: Path, text: str) -> "MappingForm | None":
        """None if the mapping or the file is too far gone for a form."""
        with suppress(Refusal, ValueError, TypeError, AttributeError):
            return cls(path, text) if text else None
        return None

    def setting(self, name: str) -> str:
        table, key = _at(self._settings, name)
        value = table.get(key, "")
        return ("true" if value else "") if isinstance(value, bool) else str(value)

    def _listed(self, title: str) -> dict[str, Any]:
        tables = self._settings.get("values", {}).items()
        return next((its for name, its in tables if squeezed(name) == squeezed(title)), {})

    def _column(self, sample: Sample, title: str) -> Column:
        header, at = sample.rows.header, sample.column(title)
        ignored = {squeezed(each) for each in self._settings.get("ignore", [])}
        use = next((role for role, columns in header.roles.items() if at in columns), "")
        use = use or ("across" if at in (*header.across, header.total) else "")
        use = use or (
            "values"
            if self._listed(title)
            else "ignore"
            if squeezed(title) in ignored
            else UNDECIDED
        )
        label = header.across.get(at, "total" * (at == header.total))
        is_filled = use in self._settings.get("fill_down", [])
        is_few = (
            use in ("party", "account") or self._listed(title) or len(sample.sums(title)) <= FEW
        )
        has_values = is_few and use in ("party", "account", "values", "ignore", "memo", UNDECIDED)
        values = list(self._values(sample, title)) if has_values else []
        return Column(title, sample.examples[title], use, label, is_filled, values)

    def _values(self, sample: Sample, title: str) -> Iterator[Value]:
        listed, aliases = self._listed(title), self._settings.get("aliases", {})
        for text, sums in sample.sums(title).items():
            action = (action_for(listed, text) or UNDECIDED) if listed else "keep"
            is_word = isinstance(action, str)
            how = (str(action), "") if is_word else ("scale", str(action))
            yield Value(text, sample.shown(sums), *how, aliases.get(text, ""))

    def answered(self, form: Form) -> str:
        """The mapping, with the form's answers. What the form does not show stays as it was."""
        settings = self._settings
        for name in SETTINGS:
            (table, key), answer = _at(settings, name), form[name]
            table.pop(key, None)
            is_number = key == "fiscal_year_starts" or name.startswith("scale")
            if answer:
                typed = _number(answer) if is_number and answer != UNDECIDED else answer
                table[key] = True if SETTINGS[name][1] is _YES_OR_NO and answer == "true" else typed
        uses = {column.title: form[f"use-{at}"] for at, column in enumerate(self.columns)}
        columns: dict[str, Any] = {}
        for title, use in uses.items():
            if use not in (UNDECIDED, "ignore", "values", "across"):
                columns.setdefault(use, []).append(title)
        settings["columns"] = {use: its if its[1:] else its[0] for use, its in columns.items()}
        settings["ignore"] = [title for title, use in uses.items() if use == "ignore"]
        filled = (use for at, use in enumerate(uses.values()) if form[f"fill-{at}"])
        settings["fill_down"] = [use for use in filled if use in columns]
        settings["values"] = dict(self._answered_values(form))
        self._answer_across(
            {t: form[f"label-{at}"] for at, t in enumerate(uses) if uses[t] == "across"}
        )
        return tomlkit.dumps(_for_toml(settings))

    def _answer_across(self, labels: dict[str, str]) -> None:
        settings = self._settings
        across = {"columns": {t: label for t, label in labels.items() if label != "total"}}
        total = {label: title for title, label in labels.items() if label == "total"}
        is_months = all(label[:4].isdigit() for label in across["columns"].values())
        value = "kwh" if settings["constants"].get("type") == "sales.recorded" else "amount"
        kept = _decided(settings.get("across", {"field": "month" if is_months else "party"}))
        settings["across"] = {"value": value} | kept | total | across if labels else {}

    def _answered_values(self, form: Form) -> Iterator[tuple[str, dict[str, Any]]]:
        for at, column in enumerate(self.columns):
            listed, use = dict(self._listed(column.title)), form[f"use-{at}"]
            for number, value in enumerate(column.values):
                action: Any = form[f"action-{at}-{number}"]
                action = _number(form[f"factor-{at}-{number}"]) if action == "scale" else action
                if action != action_for(listed, value.text):
                    listed[value.text] = action
                if party := form[f"party-{at}-{number}"]:
                    self._settings.setdefault("aliases", {})[value.text] = party
            is_needed = use in ("values", "account") or {*listed.values()} - {"keep", UNDECIDED}
            if is_needed and (use != "ignore" or not self._listed(column.title)):
                yield column.title, listed or {"*": "keep"}


def _number(text: str) -> Decimal:
    try:
        if (number := Decimal(text.replace(",", ""))).is_finite():
            return number
    except InvalidOperation:
        pass
    raise Refusal(f"{quoted(text)} is not a number")


def _for_toml(given: Any) -> Any:
    """Without empty tables and lists, and with each number exactly as it was typed."""
    if isinstance(given, dict):
        return {key: _for_toml(value) for key, value in given.items() if value not in ({}, [])}
    return tomlkit.value(f"{given:f}") if isinstance(given, Decimal) else given
