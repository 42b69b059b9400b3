"""How far the ledger has read each Kafka partition. Stored in the transaction of what was read."""

from costbank_ledger.ledger import Ledger


class Offsets:
    def __init__(self, ledger: Ledger, topic: str) -> None:
        self._ledger = ledger
        self._topic = topic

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
