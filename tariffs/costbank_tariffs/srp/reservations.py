"""Point-to-point reservations: their terms, and how many of each fall in a month."""

from collections import Counter
from datetime import datetime, timedelta

from costbank_events.errors import NotInTariff
from costbank_tariffs.admission import Data
from costbank_tariffs.srp.hours import hours_of, is_on_peak

_WEEK = timedelta(weeks=1)


def span_of(data: Data) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(data["start"]), datetime.fromisoformat(data["end"])


def check_term(data: Data) -> None:
    """A reservation lasts a whole number of its term, from midnight unless it is hourly."""
    (start, end), term = span_of(data), data["term"]
    if (data["pool"], term) == ("non_firm", "yearly"):
        raise NotInTariff("term: non_firm service has no yearly term", field="term")
    on_firsts = start.day == end.day == 1
    fits, rule = {
        "hourly": (True, ""),
        "daily": (True, "whole days"),
        "weekly": (not (end - start) % _WEEK, "whole weeks"),
        "monthly": (on_firsts, "whole calendar months"),
        "yearly": (on_firsts and start.month == end.month, "whole years from the first of a month"),
    }[term]
    if not fits or (term != "hourly" and (start.hour or end.hour)):
        message = f"end: a {term} reservation runs for {rule}, midnight to midnight MST"
        raise NotInTariff(message, field="end")


def terms_in(data: Data, month: str, service: str) -> Counter[str]:
    """How often each price applies in a month. A week is billed in the month in which it starts."""
    (start, end), term = span_of(data), data["term"]
    hours = [hour for hour in hours_of(month) if start <= hour < end]
    if term == "hourly":
        weekdays_only = service in ("scheduling", "reactive")
        peaks = (is_on_peak(hour, weekdays_only=weekdays_only) for hour in hours)
        return Counter("hourly_on_peak" if on_peak else "hourly_off_peak" for on_peak in peaks)
    if term == "daily":
        return Counter("sunday" if h.weekday() == 6 else "daily" for h in hours if not h.hour)
    if term == "weekly":
        return Counter(term for hour in hours if not (hour - start) % _WEEK)
    return Counter([term] if hours else [])
