"""The SQL views that users query. Their names and columns are public: add, and never change.

They use nothing that plain SQLite lacks, so that any client can read them.
"""

from typing import Final


def _fields(source: str, prefix: str, *names: str) -> str:
    return ", ".join(f"json_extract({source}, '{prefix}{name}') AS \"{name}\"" for name in names)


_LINE = ("party", "pool", "figure", "value", "unit", "symbol", "note")
_LISTED = ", ".join(
    f"json_extract(line.value, '$[{index}]') AS {name}"
    for index, name in enumerate((*_LINE, "is_sum"))
)
_TEXT_FIELDS = (
    *("party", "pool", "kind", "component", "amount", "kwh", "kw", "account", "resource", "to"),
    *("name", "value", "memo"),
)

VIEWS: Final = {
    "balances": """
        SELECT book, month, party, pool, figure, cents, position
        FROM bank_balances JOIN bank_progress USING (book)""",
    "monthly_figures": f"""
        SELECT book, month, {_LISTED}, position
        FROM bank_months JOIN bank_progress USING (book),
            json_each(statement, '$.lines') AS line""",
    "rates": """
        SELECT book, month, party, pool, figure, value, unit, position
        FROM bank_rates JOIN bank_progress USING (book)""",
    "filed_figures": f"""
        SELECT filing.book, {_fields("filing.data", "$.", "through", "revision", "in_force_from")},
            {_fields("line.value", "$.", *_LINE)},
            NOT EXISTS (
                SELECT 1 FROM entries AS later
                WHERE later.book = filing.book AND later.position > filing.position
                AND later.type IN ('costbank.filing.submitted', 'costbank.filing.withdrawn')
                AND json_extract(later.data, '$.through') = json_extract(filing.data, '$.through')
            ) AS stands,
            {_fields("filing.data", "$.", "position", "root")}
        FROM entries AS filing JOIN events USING (book, position),
            json_each(events.body, '$.data.figures') AS line
        WHERE filing.type = 'costbank.filing.submitted'""",
    "event_fields": f"""
        SELECT book, position, substr(json_extract(body, '$.type'), 10) AS type,
            substr(coalesce(
                json_extract(body, '$.data.month'), json_extract(body, '$.data.start'),
                json_extract(body, '$.data.date')
            ), 1, 7) AS month,
            {_fields("body", "$.data.", *_TEXT_FIELDS)},
            CAST(replace(json_extract(body, '$.data.amount'), '.', '') AS INTEGER) AS cents,
            source, id, {_fields("body", "$.", "recorded", "by", "import", "file", "row")},
            coalesce(json_extract(body, '$.late'), 0) AS late,
            (
                SELECT reversals.position FROM reversals
                WHERE reversals.book = events.book AND target = events.position
            ) AS reversed_by,
            json_extract(body, '$.data') AS data
        FROM events""",
}
