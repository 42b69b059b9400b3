"""One book's totals and entries, read from the projections as a tariff asks for them."""

from collections.abc import Collection, Iterator
from typing import Any

import orjson

from costbank_events.models import BankTransferred, ParameterSet, SalesRecorded
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_projections.cells import SUMMED
from costbank_projections.fold import Sums
from costbank_projections.tables import LIVE, NAME, PARTY, POOL, TOTAL_COLUMNS
from costbank_tariffs.records import Cell, Entry, Total
from costbank_tariffs.stored import Close

_WIDTH = len(Cell._fields)
# In each query ?1 is the book and ?2 the position.
_STANDING = """book = ?1 AND position <= ?2 AND NOT EXISTS (SELECT 1 FROM reversals AS r
    WHERE r.book = ?1 AND r.target = entries.position AND r.position <= ?2)"""
_LIVE = f"book = ?1 AND snapshot = {LIVE} AND events > 0 AND ?2"
_ENTRY = "position, type, month, json(data)"
_CHANGES = f"""
    SELECT type, min(month) FROM totals INDEXED BY totals_by_position
    WHERE book = ?1 AND snapshot = {LIVE} AND last > ?2 GROUP BY type
    UNION ALL
    SELECT type, min(coalesce(json_extract(data, '$.through'), month)) FROM (
        SELECT * FROM entries INDEXED BY entries_by_position WHERE book = ?1 AND position > ?2
        UNION ALL
        SELECT entries.* FROM reversals INDEXED BY reversals_by_position
        CROSS JOIN entries INDEXED BY entries_by_position
        ON entries.book = ?1 AND entries.position = target
        WHERE reversals.book = ?1 AND reversals.position > ?2
    ) GROUP BY type"""


class Records:
    """The live totals are read from the table, so use it within the transaction that made it."""

    def __init__(
        self,
        log: Log,
        position: int,
        projections: Ledger | None = None,
        closes: dict[int, Close] | None = None,
    ) -> None:
        """Records of one book in the same projections may share the `closes` that they read."""
        self._log = log
        self._position = position
        self._ledger = projections or log.ledger
        self._closes = {} if closes is None else closes

    def _value(self, sql: str, *args: object) -> Any:
        return self._ledger.value(sql, self._log.book, self._position, *args)

    def _rows(self, columns: str, source: str, *args: object) -> list[list[Any]]:
        # One row of JSON for all: each row fetched hands the interpreter to any busy thread.
        query = f"SELECT json_group_array(json_array({columns})) FROM {source}"
        rows: list[list[Any]] = orjson.loads(self._value(query, *args))
        return rows

    def totals(self, event_type: str, month: str) -> list[Total]:
        return self._totals_in(
            f"totals WHERE {_LIVE} AND type = ?3 AND month = ?4", event_type, month
        )

    def series(self, event_type: str, party: str, first: str, last: str) -> list[Total]:
        source = f"""totals INDEXED BY totals_by_party WHERE {_LIVE}
                     AND type = ?3 AND party = ?4 AND month BETWEEN ?5 AND ?6"""
        return self._totals_in(source, event_type, party, first, last)

    def _totals_in(self, source: str, *args: object) -> list[Total]:
        rows = self._rows(TOTAL_COLUMNS, source, *args)
        return sorted(Total(Cell(*row[:_WIDTH]), *map(int, row[_WIDTH:])) for row in rows)

    def months(self, event_type: str) -> list[str]:
        # Steps from month to month through the key, rather than reading every row.
        table = f"totals WHERE {_LIVE}" if event_type in SUMMED else f"entries WHERE {_STANDING}"
        query = f"""WITH RECURSIVE found (at) AS (
                        SELECT '' UNION ALL SELECT (
                            SELECT month FROM {table} AND type = ?3 AND month > at
                            ORDER BY month LIMIT 1
                        ) FROM found WHERE at IS NOT NULL
                    ) SELECT group_concat(at, ' ') FROM found"""
        return sorted(self._value(query, event_type).split())

    def entries(self, event_type: str, first: str, last: str) -> list[Entry]:
        source = f"entries WHERE {_STANDING} AND type = ?3 AND month BETWEEN ?4 AND ?5"
        return sorted(map(Entry._make, self._rows(_ENTRY, source, event_type, first, last)))

    def settings(self, name: str, party: str, pool: str, year: str) -> list[Entry]:
        its = f"""entries INDEXED BY settings WHERE {_STANDING} AND type = '{ParameterSet.type}'
                  AND {NAME} = ?3 AND {PARTY} = ?4 AND {POOL} = ?5"""
        start = (
            f"coalesce((SELECT month FROM {its} AND month < ?6 ORDER BY month DESC LIMIT 1), '')"
        )
        source = f"{its} AND month BETWEEN {start} AND ?6 || '-12'"
        found = map(Entry._make, self._rows(_ENTRY, source, name, party, pool, year))
        return sorted(found, key=lambda entry: (entry.month, entry.position))

    def first_month(self, party: str, event_types: Collection[str]) -> str:
        query = f"""SELECT month FROM entries INDEXED BY entries_by_party
                    WHERE {_STANDING} AND {PARTY} = ?3 AND type = ?4
                    AND json_extract(data, '$.kw') IS NOT '0' ORDER BY month LIMIT 1"""
        found = [
            self._first_total(party, each) if each in SUMMED else self._value(query, party, each)
            for each in event_types
        ]
        first: str = min(filter(None, found), default="")
        if not first and SalesRecorded.type in event_types:
            # Az ISA names the provider as a load's pool.
            return self._first_total(party, SalesRecorded.type, "pool")
        return first

    def _first_total(self, party: str, event_type: str, column: str = "party") -> str:
        named = '?3 IN (party, "to")' if event_type == BankTransferred.type else f"{column} = ?3"
        index = "INDEXED BY totals_by_party" if named == "party = ?3" else ""
        query = f"""SELECT month FROM totals {index} WHERE {_LIVE} AND {named} AND type = ?4
                    AND (cents != '0' OR watt_hours != '0') ORDER BY month LIMIT 1"""
        return self._value(query, party, event_type) or ""

    def whole(self, entry: Entry) -> dict[str, Any]:
        return self._log.at(entry.position)["data"]

    def close(self, entry: Entry) -> Close:
        if "collected" in (data := self.whole(entry)):
            return Close(entry, data)
        if entry.position not in self._closes:
            # It reads a book as of the close, which in turn is made of these records.
            from costbank_projections.earlier_closes import EarlierClose

            where = self._log, self._ledger, self._closes
            self._closes[entry.position] = EarlierClose(entry, data, *where)
        return self._closes[entry.position]

    def changes(self, position: int) -> list[tuple[str, str]]:
        """They may be of later positions than its own, which only makes more be computed again."""
        return self._ledger.conn.execute(_CHANGES, [self._log.book, position]).fetchall()


class PastRecords(Records):
    """With totals that are held in memory, since the table's may have moved on."""

    def __init__(
        self,
        log: Log,
        position: int,
        sums: Sums,
        projections: Ledger,
        closes: dict[int, Close] | None = None,
    ) -> None:
        super().__init__(log, position, projections, closes)
        self._totals: dict[str, dict[str, list[Total]]] = {each: {} for each in SUMMED}
        self._firsts: dict[tuple[str, str, str], str] = {}
        for cell, numbers in sorted(sums.items()):
            if (total := Total(Cell(*cell), *numbers)).events:
                self._totals[total.cell.type].setdefault(total.cell.month, []).append(total)
                for key in _namings(total):
                    self._firsts.setdefault(key, total.cell.month)

    def totals(self, event_type: str, month: str) -> list[Total]:
        return self._totals.get(event_type, {}).get(month, [])

    def series(self, event_type: str, party: str, first: str, last: str) -> list[Total]:
        within = (totals for m, totals in self._totals[event_type].items() if first <= m <= last)
        return [each for totals in within for each in totals if each.cell.party == party]

    def months(self, event_type: str) -> list[str]:
        is_summed = event_type in SUMMED
        return list(self._totals[event_type]) if is_summed else super().months(event_type)

    def _first_total(self, party: str, event_type: str, column: str = "party") -> str:
        return self._firsts.get((event_type, column, party), "")


def _namings(total: Total) -> Iterator[tuple[str, str, str]]:
    cell = total.cell
    if total.cents or total.watt_hours:
        yield from ((cell.type, "party", party) for party in (cell.party, cell.to))
        yield cell.type, "pool", cell.pool
