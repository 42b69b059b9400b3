"""An import's receipt: what became of each row, and sums to tie to the report."""

from decimal import Decimal
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot, Tally
from costbank.usecases.recording.intake import Offer
from costbank_events.models import PREFIX, EventReversed
from costbank_events.remedies import Remedy
from costbank_projections.cells import SUMMED

_ROWS_LISTED = 20
_ZERO = Decimal()


class Receipt:
    def __init__(self) -> None:
        self.tallies: list[Tally] = []
        self.reversals = 0
        self.changes: list[dict[str, Any]] = []
        """For each book, how the report differs from its last snapshot."""
        self._sums: dict[tuple[str, str, str, str], list[Any]] = {}

    def count(self, batch: list[Offer]) -> None:
        """All of the files' events, new or not."""
        sums = self._sums
        for event, _ in batch:
            data = event["data"]
            if (event_type := event["type"]) in SUMMED:
                key = data["book"], event_type, data["month"], data.get("pool", "")
                its = sums.get(key) or sums.setdefault(key, [0, 0, _ZERO])
                its[0] += 1
                if "amount" in data:
                    its[1] += int(data["amount"].replace(".", ""))
                else:
                    its[2] += Decimal(data["kwh"])
            elif event_type == EventReversed.type:
                self.reversals += 1

    @property
    def total(self) -> Decimal:
        """Of all amounts; or with none, of all sales."""
        cents, kwh = (sum(each[index] for each in self._sums.values()) for index in (1, 2))
        has_money = any(not key[1].endswith("sales.recorded") for key in self._sums)
        return Decimal(f"{cents}e-2") if has_money else Decimal(kwh)

    def check_total(self, expected: Decimal | None, diagnostics: Diagnostics) -> None:
        if expected is not None and not diagnostics.count and expected != self.total:
            gap = f"{abs(self.total - expected):,f} {'more' if self.total > expected else 'less'}"
            cause = f"the rows add up to {self.total:,f}, which is {gap} than {expected:,f}"
            diagnostics.problem(Spot(Remedy.EXPECT_TOTAL()), cause)

    def as_json(self) -> dict[str, Any]:
        def rows(by_reason: dict[str, list[int]]) -> list[dict[str, Any]]:
            return [
                {"why": why, "count": len(its), "rows": its[:_ROWS_LISTED]}
                for why, its in by_reason.items()
            ]

        files = [
            {"name": each.name, "rows_read": each.read, "rows_taken": each.taken}
            | {"passed_over": rows(each.passed_over), "noted": rows(each.noted)}
            | {"columns_not_read": each.unread, "totals_checked": each.totals_checked}
            for each in self.tallies
        ]
        sums = [
            {
                "book": book,
                "type": kind.removeprefix(PREFIX),
                "month": month,
                "pool": pool,
                "events": count,
            }
            | (
                {"kwh": f"{kwh:f}"}
                if kind.endswith("sales.recorded")
                else {"amount": f"{Decimal(f'{cents}e-2'):f}"}
            )
            for (book, kind, month, pool), (count, cents, kwh) in sorted(self._sums.items())
        ]
        return {
            "files": files,
            "sums": sums,
            "total": f"{self.total:f}",
            "reversals": self.reversals,
            "changes": self.changes,
        }
