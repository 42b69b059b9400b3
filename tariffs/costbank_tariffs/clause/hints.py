"""How to write in a formula what spreadsheets and other languages write otherwise."""

from typing import Final

FOR_SIGNS: Final = {
    "^": "there are no powers; multiply, or compound month by month in a line with before_opening",
    "$": "write an amount as a bare number, such as 1000.50",
    ";": "put commas between arguments",
    "&": "use AND(a, b)",
    "|": "use OR(a, b)",
    "!": "use <> or NOT(x)",
    **dict.fromkeys("\"'“”‘’", "a formula holds numbers and names, and no text in quotation marks"),  # noqa: RUF001
}

FOR_FUNCTIONS: Final = {
    name: way
    for names, way in (
        ("AVG MEAN", "write AVERAGE(x[-2:0])"),
        ("LAG PREV PREVIOUS PRIOR LAST OFFSET EDATE EOMONTH", "the month before is x[-1]"),
        ("LEAD NEXT", "the month after is x[1]"),
        ("ROLLING TRAILING TTM LTM", "the last twelve months are SUM(x[-11:0])"),
        ("CUMSUM CUMULATIVE", "a running total is a bank, and the year's is YTD(x)"),
        ("QTD", "a quarter's sum is SUM(x[-2:0]), in its last month"),
        ("IFERROR IFNA ISERROR", "test the divisor, as in IF(kwh = 0, 0, cost / kwh)"),
        ("ISBLANK COALESCE NVL", 'give the input otherwise = "0"'),
        ("IFS SWITCH CHOOSE IIF", "put one IF inside another"),
        (
            "SUMPRODUCT",
            "make the product a line, and SUM a window of it; over parties, TOTAL(a * b)",
        ),
        ("SUMIF SUMIFS", "give the input a filter, such as accounts, or SUM a line with an IF"),
        (
            "VLOOKUP HLOOKUP XLOOKUP LOOKUP INDEX MATCH",
            "make it a parameter, set by month or party",
        ),
        ("TRUNC INT FLOOR", "write ROUNDDOWN(x, 0), which goes towards zero"),
        ("CEILING CEIL", "write ROUNDUP(x, 0), which goes away from zero"),
        ("MROUND", "write ROUND(x / step, 0) * step"),
        ("CLAMP MEDIAN LIMIT CAP", "to keep x within limits, write MAX(low, MIN(high, x))"),
        ("POWER POW EXP SQRT FV PV", FOR_SIGNS["^"]),
        ("PMT", "the starter yearly-forecast works out a level payment"),
        ("DAY DAYS_IN_MONTH", "the month's days are DAYS()"),
        ("YEAR DATE TODAY", "what changes on a date is a parameter, set from that month"),
        ("SIGN", "write (x > 0) - (x < 0)"),
        ("OLD CURRENT", "a rate as it is billed is IN_FORCE(rate)"),
        ("FILED PROPOSED", "a rate as this filing sets it is NEW(rate)"),
        ("NEW IN_FORCE", "it needs language = 2 at the top of the text"),
    )
    for name in names.split()
}
