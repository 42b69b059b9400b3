"""One billing month of Rate Schedule No. 1. Rates are carried unrounded."""

from collections.abc import Iterable, Iterator

from costbank_events import months
from costbank_events.models import CollectionRecorded, CostRecorded
from costbank_tariffs import findings
from costbank_tariffs.azisa.charges import PER_MWH, coordinators_rate
from costbank_tariffs.azisa.loads import AEPCO, Loads
from costbank_tariffs.book import Book, amount_of, filed
from costbank_tariffs.figures import (
    MWH,
    Figure,
    Place,
    Term,
    apportion,
    constant,
    dollars,
    recorded,
    rounded,
    total,
)
from costbank_tariffs.statement import Finding, Page, Row, Statement, table


def _cost(book: Book, place: Place) -> Figure:
    return amount_of(place, f"recorded_{place.pool}", book.select(CostRecorded.type, place))


def missing(book: Book, month: str, rules: int) -> Iterator[str]:
    for pool in ("revenue_requirement", "debt"):
        if not book.select(CostRecorded.type, Place("", pool, month), "actual"):
            yield f"no cost is recorded ({pool}, {month})"
    loads = Loads(book, month, rules)
    if not loads.providers:
        yield f"no load is recorded ({month})"
    for provider in loads.providers:
        parts = loads.retail(provider)
        repayment = _cost(book, Place(provider, "repayment", month)).value
        if repayment and not total(parts).value:
            yield f"{provider} has a repayment of {dollars(repayment)} and no load in {month}"
        elif not parts:
            yield f"no load is recorded for the provider {provider} ({month})"


class Computation:
    def __init__(self, book: Book, month: str, rules: int) -> None:
        self.book = book
        self.month = month
        self.earlier = book.latest_revisions()
        self.rules = rules
        self.loads = Loads(book, month, rules)
        self.providers = self.loads.providers
        self.statement = Statement(month)
        self._true_ups = self._owed_true_ups()
        self._compute()
        self.statement.findings += self._findings()
        self.statement.pages = [self._page()]

    def _less_filed(self, known: Iterable[Figure], place: Place, *names: str) -> Term:
        """What is known now, less what earlier filings have counted."""
        counted = [
            figure
            for filing in self.earlier
            for name in names
            if (figure := filed(filing, place.at(filing.through), name)).value
        ]
        known_now = total(recorded(*known))
        return known_now - total(counted) if counted else known_now

    def _compute(self) -> None:
        book, month, add, whole = self.book, self.month, self.statement.add, Place()
        filed_months = [filing.through for filing in self.earlier]
        so_far = [
            m for m in book.months_with(CostRecorded.type, CollectionRecorded.type) if m <= month
        ]

        rev, debt = (
            add(whole.figure(pool, _cost(book, Place("", pool, month)), symbol=symbol))
            for pool, symbol in (("revenue_requirement", "REV"), ("debt", "DEBT"))
        )
        known = [_cost(book, Place("", "deficiency", each)) for each in so_far] + [
            _cost(book, Place("", pool, each))
            for each in filed_months
            for pool in ("revenue_requirement", "debt")
        ]
        unfiled = self._less_filed(known, whole, "revenue_requirement", "debt", "deficiency")
        deficiency = add(whole.figure("deficiency", unfiled, symbol="DEF"))
        assessed = (
            amount_of(
                whole.at(each),
                "recorded_fees",
                [
                    t
                    for t in book.totals(CollectionRecorded.type, each)
                    if t.cell.component == "fee"
                ],
            )
            for each in so_far
        )
        fees = add(whole.figure("fees", self._less_filed(assessed, whole, "fees"), symbol="FEES"))
        net_cost = add(whole.figure("net_cost", rev + debt + deficiency - fees))

        tprl = {
            each: Place(each).figure("retail_load", total(self.loads.retail(each)), MWH, "TPRL")
            for each in self.providers
        }
        aggrl = add(whole.figure("retail_load", total(tprl.values()), MWH, "AGGRL"))
        ocr = add(whole.figure("operating_cost_rate", net_cost / aggrl, PER_MWH, "OCR"))
        tpoc = apportion(net_cost, tprl, "operating_cost")
        for provider in self.providers:
            place = Place(provider)
            add(tprl[provider])
            add(tpoc[provider]).symbol = "TPOC"
            tprepay = add(place.figure("repayment", self._repayment(provider), symbol="TPREPAY"))
            rate = tprepay / tprl[provider] if tprepay.value else constant(0)
            repayr = add(place.figure("repayment_rate", rate, PER_MWH, "REPAYR"))
            self._coordinators(provider, repayr + ocr)
        # Rules 1 lost the true-up on a system whose only load turned out to be another's.
        for place in self._true_ups if self.rules > 1 else []:
            if place.pool not in self.providers and self._is_billed(place):
                add(self._true_up(place))

    def _repayment(self, provider: str) -> Term:
        """The month's, plus any that came after their month was filed."""
        counted = [*(filing.through for filing in self.earlier), self.month]
        owed = (_cost(self.book, Place(provider, "repayment", month)) for month in counted)
        return self._less_filed(owed, Place(provider), "repayment")

    def _coordinators(self, provider: str, rate: Term) -> None:
        add = self.statement.add
        for place in (Place(party, provider) for party in self.book.serving(self.month)):
            if load := self.loads.of(self.month).get(place):
                add(load)
                add(place.figure("payment", rounded(rate * load), symbol="SCMP"))
            if load or place in self._true_ups:
                add(self._true_up(place))

    def _is_billed(self, place: Place) -> bool:
        return place.pool not in self.loads.gone and self.book.in_service(place.party, self.month)

    def _owed_true_ups(self) -> dict[Place, Figure]:
        places = {place for filing in self.earlier for place in self.loads.of(filing.through)} | {
            Place(line.party, line.pool)
            for filing in self.earlier
            for line in filing.lines.values()
            if line.pool
        }
        return {place: owed for place in sorted(places) if (owed := self._true_up(place)).value}

    def _true_up(self, place: Place) -> Figure:
        """Each filed month's change in load at that month's rates, less earlier true-ups."""
        changes = []
        for filing in self.earlier:
            then = place.at(filing.through)
            was = filed(filing, then, "load", MWH)
            now = then.figure(
                "load_now_known", self.loads.of(filing.through).get(place) or constant(0), MWH
            )
            rates = self.book.docket.rates_of(filing)
            assert rates
            # A suspended month is not billed, and so neither is a change in its load.
            if now.value != was.value and rates.start:
                rate = then.figure("filed_rate", coordinators_rate(rates, place.pool), PER_MWH)
                changes.append(then.figure("load_correction", rounded((now - was) * rate)))
        return place.figure("true_up", self._less_filed(changes, place, "true_up"))

    def _findings(self) -> Iterator[Finding]:
        book, month = self.book, self.month
        yield from findings.about_early_adjustments(book)
        gone, before, loads = self.loads.gone, months.add(month, -1), self.loads.of(month)
        yield from findings.about_outside_service(book, month)
        for place, load in loads.items():
            yield from self._about_tprl(place.at(month))
            if place.pool in gone:
                message = f"{place.pool} has withdrawn, so this load is not billed"
                yield Finding("warning", "withdrawn", message, place.at(month))
            elif load.note:
                message = "the load is an estimate, and will be trued up"
                yield Finding("info", "estimated_load", message, place.at(month))
        for provider in sorted(gone):
            if unbilled := self._repayment(provider).value:
                message = f"repayments of {dollars(unbilled)} are not billed, as it has withdrawn"
                yield Finding("warning", "withdrawn", message, Place(provider), unbilled)
        for place, owed in self._true_ups.items():
            if not self._is_billed(place):
                message = (
                    f"a true-up of {dollars(owed.value)} is not billed, as the coordinator or its "
                    "provider is no longer in service. They must settle it between them"
                )
                yield Finding("warning", "withdrawn", message, place, owed.value)
        for place, load in self.loads.of(before).items():
            if load.value and place not in loads and self._is_billed(place):
                message = "there was a load the month before, and none is recorded"
                yield Finding("warning", "load_missing", message, place.at(month))
        for provider in self.providers:
            last, this = (_cost(book, Place(provider, "repayment", m)) for m in (before, month))
            if last.value and not this.totals:
                message = "there was a repayment the month before, and none is recorded"
                yield Finding("warning", "repayment_missing", message, Place(provider, "", month))
        yield from findings.about_negative_unit_costs(self.statement.figures, "operating_cost_rate")

    def _about_tprl(self, load: Place) -> Iterator[Finding]:
        provider = self.loads.counted_for(load)
        if not provider and load.pool not in self.loads.gone:
            message = f"the load is billed but is in no TPRL: {load.pool}'s is its members' alone"
            yield Finding("warning", "load_in_no_tprl", message, load)
        elif provider not in ("", load.pool) and provider.lower() != AEPCO:
            message = (
                f"the load counts for {provider}, because the party is registered in its group"
            )
            yield Finding("note", "member_load", message, load)

    def _page(self) -> Page:
        get, parties = self.statement.get, self.book.parties
        lines = (
            ("Revenue requirement (REV), $", "revenue_requirement"),
            ("Debt (DEBT), $", "debt"),
            ("Deficiency (DEF), $", "deficiency"),
            ("Less fees (FEES), $", "fees"),
            ("Net cost, $", "net_cost"),
            ("Aggregate retail load (AGGRL), MWh", "retail_load"),
            ("Operating cost rate (OCR), $/MWh", "operating_cost_rate"),
        )
        rate = [
            Row(label, [get(n)], n in ("net_cost", "operating_cost_rate")) for label, n in lines
        ]
        names = ("retail_load", "operating_cost", "repayment", "repayment_rate")
        owed = [Row(parties[p].name, [get(name, p) for name in names]) for p in self.providers]
        payments = [
            Row(
                f"{party.name}, on {p}",
                [get(n, party.id, p) for n in ("load", "payment", "true_up")],
            )
            for p in dict.fromkeys(f.place.pool for f in self.statement.figures if f.place.pool)
            for party in parties.values()
        ]
        tables = [
            table("OCR = (REV + DEBT + DEF − FEES) / AGGRL", [""], rate),
            table("Providers", ["TPRL, MWh", "TPOC, $", "TPREPAY, $", "REPAYR, $/MWh"], owed),
            table("Scheduling coordinators", ["SCL, MWh", "SCMP, $", "True-up, $"], payments),
        ]
        return Page(
            "Rate Schedule 1", f"Rate Schedule No. 1 for {months.title(self.month)}", tables
        )
