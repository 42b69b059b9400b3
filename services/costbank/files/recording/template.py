"""Files to fill in: one with which a new utility opens its book, and one for each month."""

import csv
import io

from costbank.reports.text import write_csv
from costbank_events import months
from costbank_events.event import check
from costbank_events.models import MODELS, PREFIX, BookOpened
from costbank_tariffs.tariff import Tariff


def template(tariff: Tariff, book: str, month: str) -> str:
    """The tariff's example rows, for this book and month. Each `?` is for the user to fill in."""
    data = {"book": book, "tariff": tariff.name, "month": month}
    check({"specversion": "1.0", "id": "-", "source": "-", "type": BookOpened.type, "data": data})
    examples = list(csv.DictReader(io.StringIO(tariff.template)))
    columns = dict.fromkeys(["type", "book", "month", "tariff", *examples[0]])
    out = io.StringIO()
    writer = csv.DictWriter(out, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerow({"type": "book.opened", "book": book, "month": month, "tariff": tariff.name})
    for row in examples:
        # An example may name a calendar month: the latest such one before the opening.
        earlier = (
            each for each in months.twelve(months.add(month, -1)) if each[5:] == row.get("month")
        )
        when = next(earlier, month)
        # A party with no first month is also in service in the months before the opening.
        month_field = MODELS[PREFIX + row["type"]].model_fields.get("month")
        has_month = month_field and month_field.is_required()
        writer.writerow(row | {"book": book, "month": when if has_month else ""})
    return out.getvalue()


_COLUMNS = (
    *("type", "book", "month", "party", "name", "pool", "account", "resource", "component"),
    *("kind", "fixed", "amount", "kwh", "quantity", "kw", "value", "memo"),
)


def blank_sheet(book: str, rows: list[dict[str, str]]) -> str:
    """Rows from a tariff as CSV, with only the columns that they use."""
    used = {"type", "book", "month", *(name for row in rows for name in row if row[name])}
    columns = [name for name in _COLUMNS if name in used]
    out = io.StringIO()
    write_csv(out, columns, ([(row | {"book": book}).get(c, "") for c in columns] for row in rows))
    return out.getvalue()
