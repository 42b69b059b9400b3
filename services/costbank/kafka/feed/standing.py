"""Asking the feed whether a ledger is the writer, without writing to either."""

import orjson

from costbank.kafka.connection.cluster import Cluster
from costbank.kafka.feed import claims, progress
from costbank.kafka.feed.follower import missing
from costbank.kafka.feed.records import Reader
from costbank_events.errors import Conflict
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.offsets import Offsets

_SERVE = "Start its service, which finds out whether it may take over"


class FeedGone(Conflict):
    """The feed cannot say who the writer is."""


async def check_standing(cluster: Cluster, ledger: Ledger) -> None:
    """Raises a `Conflict` unless the feed agrees that this copy may write now.

    A ledger whose service is stopped does not learn of a promotion in any other way.
    """
    name, is_promoted = cluster.settings.feed_topic, bool(ledger.state("promoted"))
    # Before the broker is asked, since the service may read on meanwhile.
    at = Offsets(ledger, name).next().get(0, 0)
    topic = await cluster.topic(name)
    held = (await cluster.offsets(topic))[0] if topic else None
    gap = ""
    if not topic or held is None or topic.id != Offsets(ledger, name).topic_id() or at > held.stop:
        at, gap = 0, progress.gap(ledger, name, topic.id if topic else "", held)
    elif at < held.start and not is_promoted:
        lost = progress.gap(ledger, name, topic.id, held)
        if lost:  # a writer has read all that it sent, so another copy sent this
            raise Conflict(f"{missing(lost)}. {_SERVE}")
    reader, at = Reader(), max(at, held.start) if held else 0
    while topic and held and at < held.stop:
        fetched, after = await cluster.fetch(topic, 0, at)
        for record in reader.whole(fetched):
            if record.sender != ledger.state("ledger_id"):
                continue
            if record.note == "claim":
                claim = orjson.loads(record.value)
                if claims.replaces(ledger, claim):
                    raise claims.WriterReplaced(claim)
                if claims.is_news(ledger, claim) and not is_promoted:
                    raise Conflict(_a_copy(claim))
            elif record.is_event:
                event = orjson.loads(record.value)
                if event["position"] > Log(ledger, event["data"]["book"]).size():
                    raise Conflict(f"this copy is behind its feed {name}. {_SERVE}")
        at = after if after > at else held.stop
    if not claims.may_claim_at_once(ledger):
        raise Conflict(_a_copy(claims.latest(ledger)))
    if gap and not is_promoted:
        raise FeedGone(gap)


def _a_copy(claim: claims.Claim) -> str:
    return (
        f"another copy of this ledger is the writer, {claims.where(claim)}. If this file has "
        "taken its place, start its service or run `costbank promote`. To use it on its own, "
        "unset COSTBANK_KAFKA and COSTBANK_ACK"
    )
