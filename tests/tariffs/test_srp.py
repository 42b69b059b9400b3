import csv
from datetime import datetime
from decimal import Decimal

import pytest

from costbank.usecases.filing import closing
from costbank_events.errors import Incomplete, Refusal
from costbank_tariffs.figures import walk
from costbank_tariffs.srp.hours import HOUR, hours_of, is_on_peak
from tests.support import DEMO, Books, collection, demand, envelope, party, setting

MAY = "2019-05"


def at(text):
    return f"2019-{text}:00:00-07:00"


def interval(start, scheduled, actual):
    return envelope(
        "interval.recorded", party="c", start=start, scheduled_mw=scheduled, actual_mw=actual
    )


def price(date, pool, value, volume=1):
    return envelope("price.recorded", date=date, pool=pool, price=value, volume=volume)


def reserved(term, start, end, mw=1, pool="firm", **more):
    return envelope(
        "reservation.recorded",
        party="c",
        pool=pool,
        term=term,
        start=at(start),
        end=end if end[:2] == "20" else at(end),
        mw=mw,
        **more,
    )


class Srp(Books):
    def add(self, *events):
        return super().add(*(each | {"data": each["data"] | {"book": "srp"}} for each in events))

    def level_month(self, month=MAY):
        self.add(*(interval(hour.isoformat(), 100, 100) for hour in hours_of(month)))

    def charges(self, month=MAY):
        return {pool or name: v for (_, pool, name), v in self.bill(month, "c", "srp").items()}


@pytest.fixture
def srp(filed, tmp_path):
    """The real study, and the invented customer c. The index is $40 on-peak and $20 off-peak."""
    with Srp(tmp_path / "costbank.db") as books:
        books.add(
            party("c"), price("2019-04-30", "on_peak", 40), price("2019-04-30", "off_peak", 20)
        )
        yield books


def test_the_real_study_comes_out_and_its_30_prices_exactly(filed):
    ours = filed.figures("replay srp --through 2019-04")
    rows = list(csv.DictReader((DEMO / "srp" / "as-filed.csv").read_text().splitlines()))
    for row in rows:
        key = (row["party"], row["pool"], row["figure"])
        assert abs(ours[key] - Decimal(row["value"])) <= Decimal(row["tolerance"]), key
    assert len(rows) == 155 and all(row["tolerance"] == "0" for row in rows[-30:])
    assert ("", "non_firm", "yearly") not in ours


def test_a_study_names_a_plants_missing_cost(srp):
    srp.add(setting("2020-05", "net_plant", 5, "c"))
    with pytest.raises(Incomplete, match=r"om_fuel is not set \(c, 2020-05\)"):
        srp.file("2020-04", "srp")


@pytest.mark.parametrize(
    ("scheduled", "actual", "portion", "whole"),
    [
        (100, 102, 80, 80),
        (100, "102.5", 102, 110),
        (100, 110, 432, 440),
        (100, 112, 532, 600),
        (100, 98, -80, -80),
        (100, 90, -368, -360),
        (100, 88, -428, -360),
        (1000, 1015, 600, 600),
        (1000, 1016, 644, 704),
        (1000, 1075, 3240, 3300),
        (1000, 1076, 3290, 3800),
    ],
)
def test_each_bands_edge_by_both_methods(srp, scheduled, actual, portion, whole):
    srp.level_month()
    srp.add(interval(at("05-06T12"), scheduled, actual))
    assert srp.charges()["imbalance"] == portion
    srp.add(setting(MAY, "imbalance_method", "whole"))
    assert srp.charges()["imbalance"] == whole


def test_a_negative_price_turns_the_payment_round(srp):
    srp.level_month()
    srp.add(interval(at("05-06T12"), 100, 112), price("2019-05-06", "on_peak", -40))
    assert srp.charges()["imbalance"] == -532


def test_a_price_is_carried_over_days_with_no_report_or_no_volume(srp):
    srp.level_month()
    prices = [
        price("2019-05-03", "on_peak", 55),
        price("2019-05-06", "on_peak", 99, 0),
        price("2019-05-07", "on_peak", 77),
    ]
    srp.add(*prices, interval(at("05-06T12"), 100, 101), interval(at("05-06T03"), 100, 101))
    assert srp.charges()["imbalance"] == 55 + 20


@pytest.mark.parametrize(
    ("day", "first", "last"),
    [("03-31", 7, 22), ("04-01", 6, 21), ("09-30", 6, 21), ("10-01", 7, 22)],
)
def test_on_peak_moves_by_an_hour_between_seasons(day, first, last):
    midnight = datetime.fromisoformat(at(f"{day}T00"))
    assert [n for n in range(24) if is_on_peak(midnight + n * HOUR)] == list(range(first, last + 1))


def test_the_bill_prices_an_hour_by_its_season(srp):
    for month, expected in (("2019-09", 40), ("2019-10", 20)):
        srp.level_month(month)
        srp.add(interval(f"{month}-02T13:00:00Z", 100, 101))
        assert srp.charges(month)["imbalance"] == expected


def test_reserves_are_bought_for_each_hour_less_self_supply(srp):
    srp.level_month()
    supply = envelope(
        "self_supply.recorded",
        party="c",
        pool="spinning",
        start=at("04-01T00"),
        end=at("05-02T00"),
        mw=5,
    )
    srp.add(supply, setting(MAY, "service", "excluded", "c", "supplemental"))
    charges = srp.charges()
    assert charges["regulation"] == round(744 * Decimal("3.72") * Decimal("9.45"), 2)
    assert charges["spinning"] == 720 * 3 * Decimal("11.72")
    assert "supplemental" not in charges and "losses" not in charges


def test_a_month_with_holes_is_refused_with_each_missing_hour(srp):
    hours = [hour.isoformat() for hour in hours_of(MAY)]
    srp.add(*(interval(hour, 1, 1) for hour in hours[1:-1]))
    with pytest.raises(Incomplete) as refusal:
        srp.charges()
    assert refusal.value.problems == [f"no reading (c, {at(t)})" for t in ("05-01T00", "05-31T23")]
    assert [finding.code for finding in srp.view(book="srp").balances().findings] == ["not_billed"]


@pytest.mark.parametrize(
    ("reservation", "transmission", "scheduling"),
    [
        (reserved("yearly", "05-01T00", "2020-05-01T00:00:00-07:00"), "2565", "233.33"),
        (reserved("monthly", "05-01T00", "07-01T00", discount="0.25"), "1920", "230"),
        (reserved("weekly", "04-29T00", "05-20T00"), "1180", "100"),
        (reserved("daily", "05-04T00", "05-06T00"), "180", "17"),
        # Saturday noon is on-peak for transmission, and off-peak for scheduling.
        (reserved("hourly", "05-04T12", "05-04T13", 10, "non_firm"), "61.70", "3.20"),
        (reserved("hourly", "05-06T05", "05-06T07", 10), "96.80", "8.80"),
    ],
)
def test_a_reservation_pays_the_price_for_its_term(srp, reservation, transmission, scheduling):
    srp.add(reservation)
    charges = srp.charges()
    assert charges[reservation["data"]["pool"]] == Decimal(transmission)
    assert charges["scheduling"] == Decimal(scheduling)


@pytest.mark.parametrize(
    ("reservation", "cause"),
    [
        (reserved("monthly", "05-02T00", "06-02T00"), "whole calendar months"),
        (reserved("yearly", "05-01T00", "2020-05-01T00:00:00-07:00", pool="non_firm"), "no yearly"),
        (reserved("daily", "05-01T00", "05-02T00", discount="-0.1"), "must not be negative"),
    ],
)
def test_a_reservation_outside_the_tariff_is_refused(srp, reservation, cause):
    with pytest.raises(Refusal, match=cause):
        srp.add(reservation)


def test_a_fraction_may_be_one_and_no_more(srp):
    srp.add(setting(MAY, "loss_factor", 1))
    with pytest.raises(Refusal, match="a fraction from 0 to 1"):
        srp.add(setting(MAY, "loss_factor", "1.01"))


def test_losses_network_and_the_adjustment_factor_reach_the_balance(srp):
    srp.level_month()
    srp.add(
        *(setting(MAY, "service", "elected", "c", each) for each in ("losses", "network")),
        demand(MAY, 100, "c"),
    )
    with pytest.raises(Incomplete, match=r"no peak is recorded \(retail"):
        srp.charges()
    srp.add(
        demand(MAY, 800, "retail"),
        demand(MAY, 100, "wholesale"),
        setting(MAY, "cost_adjustment_factor", "0.01"),
    )
    charges = srp.charges()
    assert charges["losses"] == Decimal("3.24") * 31 * (16 * 40 + 8 * 20)
    assert (charges["network"], charges["cost_adjustment"]) == (
        Decimal("2039302.99"),
        Decimal("20393.03"),
    )
    srp.add(collection(MAY, 1000, "payment", "c", None))
    assert srp.balances(book="srp")["c", "", "balance"] == charges["total"] - 1000


def test_an_amendment_leaves_a_network_customers_billed_months_alone(srp):
    peaks = [demand(m, 100, who) for m in (MAY, "2019-06") for who in ("c", "retail", "wholesale")]
    ahead = reserved("daily", "12-01T00", "12-02T00")
    srp.add(setting(MAY, "service", "elected", "c", "network"), *peaks, ahead)
    june = srp.charges("2019-06")
    srp.add(setting(MAY, "annual_cost", 360_000_000, pool="transmission"))
    srp.file("2019-04", "srp", amend=True)
    srp.add(*(demand("2019-07", 100, who) for who in ("c", "retail", "wholesale")))
    assert (srp.charges("2019-06"), srp.charges("2019-07")["network"]) == (june, 10_000_000)


def test_a_network_customer_pays_the_ancillary_services_that_it_elects(srp, cli):
    peaks = [demand(MAY, kw, who) for who, kw in (("c", 1000), ("retail", 9000), ("wholesale", 0))]
    srp.add(
        *peaks, *(setting(MAY, "service", "elected", "c", s) for s in ("network", "scheduling"))
    )
    assert srp.charges()["scheduling"] == 230 and "reactive" not in srp.charges()
    assert "not_elected" in cli.findings("bill srp --month", MAY)


def test_a_stale_index_is_warned_of_and_reserves_take_a_discount(srp, cli):
    srp.level_month()
    assert "from 2019-04-30 to 2019-05-31" in cli("bill srp --month", MAY).err
    whole = srp.charges()["spinning"]
    srp.add(setting(MAY, "discount", "0.5", "c", "spinning"))
    assert srp.charges()["spinning"] == whole / 2


def test_the_journal_warns_of_a_month_that_cannot_be_billed(srp, cli):
    srp.add(setting(MAY, "service", "elected", "c", "network"))
    assert "cannot be billed yet" in cli("journal srp --month", MAY).err


def test_a_balance_is_explained_from_the_kept_months_as_it_is_from_the_opening(srp):
    def steps(statement):
        return [
            (f.place, f.name, f.value, f.unit, f.note, [(i.place, i.name) for i in f.inputs()])
            for f in walk([statement.get("balance", "c")])
        ]

    srp.add(reserved("monthly", "05-01T00", "08-01T00"), interval(at("06-01T00"), 100, 90))
    closing.close(srp.ledger, "srp", closing.Request(MAY))
    srp.add(
        reserved("daily", "05-06T00", "05-07T00"), collection("2019-07", 9, "payment", "c", None)
    )
    query = srp.view(book="srp")
    afresh = query.tariff.balances(query.book, "2019-08")[-1]
    assert steps(query.workings("2019-08")) == steps(afresh)
    assert {"true_up", "billed_as_closed", "payment"} <= {step[1] for step in steps(afresh)}
