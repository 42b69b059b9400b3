"""The study's pages: Exhibits A to G, then Tables 1 to 3."""

from collections.abc import Iterator

from costbank_events import months
from costbank_tariffs.figures import Place
from costbank_tariffs.srp.study import PEAK_SERVICES, PLANT_SERVICES, RESERVES, TERMS, Study
from costbank_tariffs.statement import Page, Row, table

_SERVICES = {
    "scheduling": "Scheduling, System Control and Dispatch",
    "reactive": "Reactive Supply and Voltage Control",
    "regulation": "Regulation and Frequency Response",
    "spinning": "Spinning Reserve",
    "supplemental": "Supplemental Reserve",
    "firm": "Firm Point-to-Point Transmission",
    "non_firm": "Non-Firm Point-to-Point Transmission",
}
_TERMS = {
    "daily": "Daily, Monday to Saturday",
    "sunday": "Daily, Sunday",
    "hourly_on_peak": "Hourly, on-peak",
    "hourly_off_peak": "Hourly, off-peak",
}
_PLANT_LINES = {
    "net_plant": "Net plant",
    "net_common_plant": "Net common plant",
    "capital_cost": "Capital cost",
    "om_demand": "O&M, demand",
    "property_tax": "Property tax",
    "depreciation": "Depreciation",
    "admin_general": "Admin. and general",
    "demand_cost": "Demand cost",
    "om_fuel": "O&M, fuel",
    "om_energy": "O&M, energy",
    "annual_cost": "Annual cost",
}


def pages(study: Study) -> Iterator[Page]:
    for letter, service in zip("ABCDEFG", _SERVICES, strict=True):
        rows = list(_exhibit(study, service))
        yield Page(
            f"Exhibit {letter}", f"Exhibit {letter}: {_SERVICES[service]}", [table("", [""], rows)]
        )
    yield _table_1(study)
    yield _table_2(study)
    yield _table_3(study)


def _exhibit(study: Study, service: str) -> Iterator[Row]:
    get = study.statement.get
    cost = get("revenue_requirement", pool=PEAK_SERVICES.get(service, service))
    yield Row("Annual cost, $", [cost])
    if service in RESERVES:
        yield Row("Average hourly load, kW (Table 2)", [get("average_hourly_load")])
        yield Row("Reserve requirement", [study.inputs["reserve_requirement", Place("", service)]])
        yield Row("Hourly price, $/MWh", [get("hourly", pool=service)], is_total=True)
        return
    yield Row("System peak, kW (Table 1)", [get("system_peak")])
    for name, term in TERMS.items():
        yield Row(f"{_TERMS.get(name, name.capitalize())}, {term.unit}", [get(name, pool=service)])


def _table_1(study: Study) -> Page:
    parties = [*study.loads, ""]
    rows = [
        Row(months.title(month), [study.inputs.get(("kw", Place(p, "", month))) for p in parties])
        for month in study.summer
    ]
    mean = [*(None for _ in study.loads), study.statement.get("system_peak")]
    columns = [*(study.book.parties[party].name for party in study.loads), "Total"]
    peaks = table("Coincident peak, kW", columns, [*rows, Row("Mean", mean, is_total=True)])
    return Page("Table 1", "Table 1: Monthly Peaks", [peaks])


def _table_2(study: Study) -> Page:
    rows = [
        Row("Annual sales, MWh", [study.inputs["annual_sales_mwh", Place()]]),
        Row("Loss factor", [study.inputs["loss_factor", Place()]]),
        Row("Average hourly load, kW", [study.statement.get("average_hourly_load")], is_total=True),
    ]
    return Page("Table 2", "Table 2: Annual Average Hourly Load", [table("", [""], rows)])


def _table_3(study: Study) -> Page:
    get, inputs, plants = study.statement.get, study.inputs, study.plants
    rows = [
        Row(
            label, [get(name, p) or inputs[name, Place(p)] for p in plants], name.endswith("d_cost")
        )
        for name, label in _PLANT_LINES.items()
    ]
    for service in PLANT_SERVICES:
        shares = [inputs["service_share", Place(plant, service)] for plant in plants]
        rows.append(Row(f"{service.capitalize()}, share", shares))
        rows.append(
            Row(
                f"{service.capitalize()}, $",
                [get("revenue_requirement", p, service) for p in plants],
            )
        )
    totals = [
        Row(
            _SERVICES[service],
            [
                inputs.get(("annual_cost", Place("", service))),
                get("revenue_requirement", pool=service),
            ],
        )
        for service in PLANT_SERVICES
    ]
    factors = [
        Row(label, [inputs.get((name, Place()))])
        for name, label in (
            ("committed_capital_factor", "Committed capital factor"),
            ("rate_of_return", "Rate of return"),
        )
    ]
    tables = [
        table("Revenue requirement, $", ["Apart from plants", "Total"], totals),
        table("Capital cost = plant × factor × return", [""], factors),
        table("Plant costs, $", [study.book.parties[plant].name for plant in plants], rows),
    ]
    return Page("Table 3", "Table 3: Revenue Requirements", tables)
