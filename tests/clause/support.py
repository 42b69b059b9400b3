import csv
import io
from decimal import Decimal

from tests.support import envelope


def adopted(text, month="2020-01", **more):
    return envelope("clause.adopted", month=month, text=text, **more)


def opening(text, month="2020-01", **more):
    return [
        envelope("book.opened", tariff="clause", month=month, **more),
        adopted(text, month, **more),
    ]


def worksheet_of(text):
    """By month, party or resource, and figure. A missing value is None."""
    return {
        (row["month"], row["party"] or row["pool"], row["figure"]): (
            Decimal(row["value"]) if row["value"] else None
        )
        for row in csv.DictReader(io.StringIO(text))
    }


def worksheet(cli, *arguments):
    return worksheet_of(cli("worksheet", *arguments, "--format csv").out)
