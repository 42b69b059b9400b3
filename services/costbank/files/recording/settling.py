"""What becomes of the earlier rows that a report's new snapshot lacks, and of copies of others."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from costbank.files.diagnostics import Diagnostics, Spot
from costbank.files.recording import changes, row_ids
from costbank.files.recording.changes import Copies, Row, described
from costbank.files.recording.earlier import Origin
from costbank.files.recording.snapshot import Snapshot
from costbank.files.tables.mapping import toml
from costbank_events import months
from costbank_events.event import Event, month_of
from costbank_events.remedies import Remedy

_LISTED = 20


def _when(rows: list[Event]) -> str:
    return months.listed(sorted({month_of(row) for row in rows}))


def overlap(rows: list[Event]) -> str:
    return (
        f"do the parts overlap? {described(rows)} came before, and will not count again. If they "
        "are further costs, give this part a source of its own, as with "
        + Remedy.CONSTANT(name="source", value="part-2")
    )


class Settlement:
    """`reversed` then has the earlier rows to take back."""

    def __init__(self, snapshot: Snapshot, diagnostics: Diagnostics) -> None:
        self._snapshot, self._report, self._earlier = snapshot, snapshot.report, snapshot.earlier
        self._diagnostics, self._mode = diagnostics, snapshot.report.on_change
        self._name = ", ".join(table.name for table in snapshot.tables)
        self._new = [(event, day) for event, _, day in snapshot.new]
        self._copies: dict[Origin, Copies] = defaultdict(Copies)
        self.reversed: list[Event] = []
        gone = self._gone(list(self._left()) if snapshot.has_earlier else [])
        self._pairs = changes.corrections(self._new, gone)
        self._settle(gone)
        for origin, copies in self._copies.items():
            self._about_copies(origin, copies)

    def _refuse(self, cause: str) -> None:
        self._diagnostics.problem(Spot(self._name), cause)

    def _warn(self, text: str) -> None:
        self._diagnostics.notify(f"{self._name}: " + text)

    def _left(self) -> Iterator[Event]:
        """The rows that may be the report's, and that the files lack. Copies are counted too."""
        snapshot, new = self._snapshot, defaultdict[tuple[str, ...], list[Row]](list)
        for row in (changes.row_of(event) for event, _ in self._new):
            new[row[:3]].append(row)
        for old in self._earlier.events(*snapshot.span):
            if old["position"] not in snapshot.matched and self._earlier.state(old) == "live":
                copies = self._copies[self._earlier.origin(old)]
                copies.compare(changes.row_of(old), old["position"], new)
                if snapshot.may_own(old) and snapshot.is_spoken_of(old):
                    yield old

    def _is_copied(self, origin: Origin) -> bool:
        copies = self._copies[origin]
        is_same_file = not {*self._report.digests}.isdisjoint(origin.manifest.files.values())
        # One source may well have two invoices of the same amount.
        least = 1 + any(event["source"] == origin.source for event, _ in self._new[:1])
        is_sure = is_same_file or copies.telling >= least or len(copies.found) > 2
        found = [*copies.found, *copies.elsewhere * is_same_file]
        return is_sure and copies.is_most(found, self._snapshot.rows)

    def _gone(self, left: list[Event]) -> list[Event]:
        """Those that are the report's, in the months of which the files are the whole."""
        snapshot, report = self._snapshot, self._report
        copied = {
            each for each in self._copies if self._copies[each].found and self._is_copied(each)
        }
        has_ids = any(each.has_ids for each in snapshot.tables)
        ours, strangers = list[Event](), list[Event]()
        for old in left:
            origin = self._earlier.origin(old)
            is_like = has_ids or row_ids.is_row(old["id"]) or report.name
            is_known = origin in snapshot.repeated or origin in copied
            if snapshot.is_named(origin):
                ours.append(old)
            elif not (is_like or origin in copied or origin in snapshot.renamed):
                continue  # a file with no ids says nothing of events that have their own
            elif snapshot.is_in_scope(old, or_unsaid=origin in copied):
                is_ours = is_known or snapshot.has_our_columns(origin)
                (ours if is_ours else strangers).append(old)
        self._about_strangers(strangers, {month_of(old) for old in ours})
        first, last = report.months or snapshot.span
        gone = {old["position"]: old for old in ours if first <= month_of(old) <= last}
        if not (report.months or report.name):
            between = [old for old in gone.values() if month_of(old) not in snapshot.months]
            self._about_months_between(between, gone)
        for position, (old, (event, (locate, row), _)) in snapshot.displaced.items():
            if position in gone or position in snapshot.matched:
                continue
            is_moved = changes.row_of(old).value == changes.row_of(event).value
            origin = self._earlier.origin(old)
            is_alike = snapshot.is_in_scope(old, or_unsaid=True) and snapshot.has_our_columns(
                origin
            )
            if (is_alike or snapshot.is_named(origin)) and (
                is_moved or month_of(old) in snapshot.months
            ):
                gone[position] = old
            elif report.name:
                self._warn(f"row {row} has the id of a row that stays: {changes.one(old)}")
            else:
                cause = (
                    f"its id is taken by a row of another month or report: {changes.one(old)}. If "
                    "these are two rows, name the report, or make the id of two columns, as in "
                    'id = ["Date", "Line"]; if one, give all its months with ' + Remedy.MONTHS()
                )
                self._diagnostics.problem(locate(row, "id"), cause)
        return list(gone.values())

    def _about_strangers(self, strangers: list[Event], own_months: set[str]) -> None:
        """Rows with the same source and constants, from a file with other columns."""
        snapshot = self._snapshot
        if self._mode in ("add", "correct"):
            return
        own = own_months | {
            month_of(self._earlier.log.at(at)) for at in snapshot.matched if strangers
        }
        asked = [old for old in strangers if month_of(old) in snapshot.months - own]
        if asked and self._report.name:
            origin = self._earlier.origin(asked[0])
            self._warn(f"{origin} has other columns, so its {described(asked)} stay")
        elif asked and not any(each.has_ids for each in snapshot.tables):
            origin = self._earlier.origin(asked[0])
            self._refuse(
                f"{origin} has other columns, but the same source, and gave {described(asked)}. If "
                "that is another report, give each mapping a report or a source of its own, or use "
                + Remedy.ADD()
                + ". If this file takes its place, undo that import first"
            )

    def _about_months_between(self, between: list[Event], gone: dict[int, Event]) -> None:
        """A file with no name says nothing of a month that it lacks, unless a row has left it."""
        moved = {old["position"] for _, old in changes.corrections(self._new, between)}
        staying = [gone.pop(old["position"]) for old in between if old["position"] not in moved]
        if staying and self._mode in ("refuse", "replace") and self._snapshot.repeated:
            self._warn(
                f"the file has nothing for {_when(staying)}, so {described(staying)} stay. If they "
                "are gone, give the months of the file with " + Remedy.MONTHS()
            )

    def _settle(self, gone: list[Event]) -> None:
        snapshot, changed = self._snapshot, [old for _, old in self._pairs]
        displaced = [old for old in gone if old["position"] in snapshot.displaced]
        # With ids of its own and no name, a file has always been free to be a further part.
        may_be_part = not self._report.name and all(each.has_ids for each in snapshot.tables)
        if self._mode == "replace":
            self.reversed = gone
            self._check_months(gone)
        elif self._mode == "correct":
            self.reversed = changed
            self._check_corrections(gone)
        elif asked := displaced if may_be_part or self._mode == "add" else gone:
            self.reversed = gone
            self._refuse(
                f"an earlier export of {_when(asked)} had rows that have changed or gone: "
                f"{described(asked)}. "
                + Remedy.REPLACE()
                + " reverses all that this file lacks, if it is the whole of its months. "
                + Remedy.CORRECT()
                + " reverses only the row that each new row corrects"
                + (
                    ". " + Remedy.ADD() + " keeps them, if it is a further part"
                    if not displaced
                    else ""
                )
            )
        elif gone and self._mode == "refuse" and snapshot.repeated:
            self._warn(
                f"the file repeats an earlier export, but lacks {described(gone)}, which stay. "
                + Remedy.REPLACE()
                + " reverses them"
            )
        if (
            self._mode == "add"
            and snapshot.added
            and not snapshot.tables[0].has_ids
            and snapshot.matched
        ):
            self._warn(overlap([self._earlier.log.at(at) for at in sorted(snapshot.matched)]))
        if self.reversed and not self._diagnostics.count and not self._report.name:
            self._warn(f"this reverses {described(self.reversed)}")

    def _check_months(self, gone: list[Event]) -> None:
        """One mistyped date must not make a month's file the whole of a year."""
        rows, lost = self._snapshot.rows, Counter(map(month_of, gone))
        emptied = [old for old in gone if 2 * rows[month_of(old)] < lost[month_of(old)]]
        is_asked = self._report.name and not self._report.months and len(rows) > 1
        if is_asked and 2 * len(emptied) > rows.total():
            self._refuse(
                f"the file has little or nothing for {_when(emptied)}, and would reverse "
                f"{described(emptied)}. Say of which months it is the whole, with "
                + Remedy.MONTHS()
            )

    def _check_corrections(self, gone: list[Event]) -> None:
        paired = {id(each) for pair in self._pairs for each in pair}
        unpaired = [old for old in gone if id(old) not in paired]
        rest = [(event, day) for event, day in self._new if id(event) not in paired]
        meant = [
            old for old in unpaired if any(changes.may_correct(*new, old) for new in rest[:50])
        ]
        if meant or not (self._pairs or self._snapshot.matched):
            found = f"these could be meant: {described(meant)}" if meant else "there is none"
            self._refuse(
                Remedy.CORRECT()
                + f" needs one earlier row for each of {described(event for event, _ in rest)}, "
                f"and {found}. Put those that stay in the file too, or " + Remedy.REVERSE_EARLIER()
            )
        elif rest:
            self._warn(f"these correct no row, and are added: {described(e for e, _ in rest)}")

    def _about_copies(self, origin: Origin, copies: Copies) -> None:
        settled = {old["position"] for old in self.reversed}
        staying = [at for at in copies.found or copies.elsewhere if at not in settled]
        is_copied = self._is_copied(origin)
        is_likely = copies.telling or (len(staying) > 1 and not copies.found)
        if not staying or not (
            is_copied or (is_likely and copies.is_most(staying, self._snapshot.rows))
        ):
            return
        rows = described(map(self._earlier.log.at, staying))
        said = f"{rows} seem to be already in the book, from {origin}"
        if not is_copied or self._mode == "add":
            self._warn(f"{said}. If so, they now count twice, and one import must be undone")
            return
        same = f"continues = [{toml(origin.report)}] in the mapping"
        is_ours = origin.report in self._snapshot.names or (
            not origin.manifest.report
            and any(e["source"] == origin.source for e, _ in self._new[:1])
        )
        remedy = Remedy.REPLACE() if is_ours and copies.found else same * (not is_ours)
        self._refuse(
            f"{said}, and would count twice. "
            + ("If that was this report, use " + remedy + ", or " if remedy else "Either ")
            + "undo that import. If these are further rows, use "
            + Remedy.ADD()
        )

    def as_json(self, rows: int) -> dict[str, Any]:
        """For the receipt. `rows` is how many the files have for this book."""
        reversed_ = {old["position"] for old in self.reversed}
        pairs = [(new, old) for new, old in self._pairs if old["position"] in reversed_]
        changed = {old["position"] for _, old in pairs}
        gone = [old for old in self.reversed if old["position"] not in changed]
        listed = [
            {"was": changes.one(old), "now": changes.one(new)} for new, old in pairs[:_LISTED]
        ]
        listed += ({"was": changes.one(old), "now": ""} for old in gone[:_LISTED])
        new = self._snapshot.added
        counts = {"new": new - len(pairs), "changed": len(pairs), "gone": len(gone)}
        first, last = self._report.months or self._snapshot.span
        about = {"book": self._earlier.log.book, "first": first * bool(last), "last": last}
        return about | counts | {"unchanged": rows - new, "rows": listed}
