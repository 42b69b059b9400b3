"""One invented book, from its workbook to an outlook, through all that an untidy year brings."""

import csv
import io
from decimal import Decimal
from pathlib import Path

from costbank_events import months
from tests.kafka.support import roots
from tests.support import party, sales

MAPPING = """
report = "general ledger"
columns = { month = "Date", resource = "Supplier", amount = "Debit" }
constants = { type = "cost.recorded", book = "b" }
"""
ACK = {"COSTBANK_ACK": "feed"}


def costs_of(month):
    return {
        "tallgrass_power_agency_amount": 400_000 + 9_111 * months.number(month),
        "otter_gorge_hydro_pool_amount": 57_000,
    }


def sales_of(month):
    return [
        sales(month, 6_400_000, "customers", None),
        *[sales(month, 310_000, "mill", None)] * (month >= "2026-03"),
    ]


def test_a_drafted_clause_lives_through_an_order_a_joiner_and_a_failover(topic, cli, monkeypatch):
    monkeypatch.setenv("COSTBANK_ACK", "feed")
    Path("gl.toml").write_text(MAPPING)

    def live(month):
        rows = [
            f'{month[5:]}/28/2026,{name},"${amount:,}.00"'
            for name, amount in costs_of(month).items()
        ]
        total = f',Total,"${sum(costs_of(month).values()):,}.00"'
        Path("gl.csv").write_text("\n".join(["Date,Supplier,Debit", *rows, total]))
        cli("import gl.csv --mapping gl.toml")
        topic.send(*sales_of(month))
        cli("file b --through", month)
        cli("close b --month", month)

    cli("clause example --workbook pca.xlsx")
    cli("clause draft pca.xlsx --book b -o b")
    assert "language = 2" in Path("b/clause.toml").read_text()
    with topic.serve(env=ACK) as writer, topic.serve("m.db", "--mirror", env=ACK) as mirror:
        writer.until(writer.is_writing)
        cli("clause adopt b/clause.toml --book b --month 2024-01")
        cli("import b/events.csv")
        cli("file b --through 2025-12")
        cli("close b --month 2025-12")
        live("2026-01")
        live("2026-02")
        issued = cli("bill b --month 2026-02").out
        Path("ordered.csv").write_text("figure,value\npca_factor,0.004\n")
        ordered = cli("order b --through 2026-01 --reference D-1 --rates ordered.csv --format json")
        topic.send(party("mill", month="2026-03"))
        live("2026-03")
        true_up = cli.figures("bill b --month 2026-03")["customers", "", "true_up"]
        assert true_up == Decimal(ordered.json["effect"]["true_up"]) != 0
        mirror.until(lambda: mirror.url and roots("m.db") == roots())
        writer.kill()
        monkeypatch.setenv("COSTBANK_LEDGER", "m.db")
        cli("promote")
        mirror.until(mirror.is_writing)

        ahead = months.span("2026-04", "2026-06")
        rows = [f"cost.recorded,{m},,{name},{n}," for m in ahead for name, n in costs_of(m).items()]
        rows += [
            f"sales.recorded,{m},{e['data']['party']},,,{e['data']['kwh']}"
            for m in ahead
            for e in sales_of(m)
        ]
        Path("ahead.csv").write_text("\n".join(["type,month,party,resource,amount,kwh", *rows]))
        outlook = cli("outlook b --to 2026-06 --with ahead.csv --format json").json
        for month in ahead:
            live(month)
    assert cli("bill b --month 2026-02").out == issued
    assert "7 filings check out, with 30 closed months" in cli("verify").out
    cli("worksheet b --against pca.xlsx")

    posted = Decimal("48250.00")  # the workbook's opening balance, which is not journalled
    for month in months.span("2024-01", "2026-06"):
        rows = list(csv.DictReader(io.StringIO(cli("journal b --month", month).out)))
        net = [(r["account"], Decimal(r["debit"] or 0) - Decimal(r["credit"] or 0)) for r in rows]
        posted += sum(amount for account, amount in net if account == "182.3")
        closed = cli.figures("balances b --as-closed --month", month)["", "", "ending_balance"]
        assert (posted, sum(amount for _, amount in net)) == (closed, 0), month
        if month in ahead:
            assert Decimal(outlook["cases"][0]["balances"][month]) == closed
