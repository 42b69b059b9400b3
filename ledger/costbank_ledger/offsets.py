"""How far the ledger has read each Kafka partition. Stored in the transaction of what was read."""

from typing import Any

from costbank_ledger.ledger import Ledger


class Offsets:
    def __init__(self, ledger: Ledger, topic: str) -> None:
        self._ledger = ledger
        self._topic = topic
        self._state = f"topic:{topic}"

    def next(self) -> dict[int, int]:
        """For each partition, the first offset not yet read."""
        query = "SELECT partition, next FROM offsets WHERE topic = ?"
        return dict(self._ledger.conn.execute(query, [self._topic]))

    def topic_id(self) -> str:
        """The broker's id of the topic to which the offsets belong."""
        return self._ledger.value("SELECT topic_id FROM offsets WHERE topic = ?", self._topic) or ""

    def advance(self, topic_id: str, offsets: dict[int, int]) -> None:
        self._ledger.conn.executemany(
            """INSERT INTO offsets VALUES (?, ?, ?, ?)
               ON CONFLICT DO UPDATE SET next = max(next, excluded.next)""",
            [(self._topic, partition, topic_id, offset) for partition, offset in offsets.items()],
        )

    def forget(self) -> None:
        self._ledger.db.table("offsets").delete_where("topic = ?", [self._topic])
        self.decide(last={}, holes_before={})

    def _by_partition(self, name: str) -> dict[int, Any]:
        return {int(k): v for k, v in self._ledger.json_state(self._state).get(name, {}).items()}

    def last(self) -> dict[int, tuple[int, str]]:
        """For each partition, the offset and the digest of the last record that was read."""
        return self._by_partition("last")

    def note_last(self, last: dict[int, tuple[int, str]]) -> None:
        held = self.last()
        later = {n: each for n, each in last.items() if n not in held or each[0] > held[n][0]}
        self._ledger.update_state(self._state, last=held | later)

    def holes_before(self) -> dict[int, int]:
        """For each partition, the offset up to which missing records are recorded as a gap."""
        return self._by_partition("holes_before")

    def stop(self) -> dict[str, str]:
        """If Kafka has lost records and nobody has run `resume`: its `kind` and `message`."""
        return dict(self._ledger.json_state(self._state).get("stop", {}))

    def decide(self, **changes: object) -> None:
        """Record a stop or its end. A copy takes the later `decision` whole."""
        number = self._ledger.json_state(self._state).get("decision", 0) + 1
        self._ledger.update_state(self._state, decision=number, **changes)

    def as_json(self) -> dict[str, Any]:
        offsets = {str(number): offset for number, offset in self.next().items()}
        where = {"topic": self._topic, "topic_id": self.topic_id(), "next": offsets}
        return where | self._ledger.json_state(self._state)

    def copy(self, theirs: dict[str, Any]) -> None:
        """Take another ledger's `as_json`, as far as it is ahead of this one."""
        own = self._ledger.json_state(self._state).get("decision", 0)
        if (decision := theirs.get("decision", 0)) > own:
            self.forget()
            kept = {name: theirs.get(name, {}) for name in ("stop", "holes_before")}
            self._ledger.update_state(self._state, decision=decision, **kept)
        if decision >= own:
            self.advance(theirs["topic_id"], {int(k): v for k, v in theirs["next"].items()})
            self.note_last({int(k): v for k, v in theirs.get("last", {}).items()})
