"""`/healthz` and `/metrics`."""

from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from costbank.kafka.feed.progress import backlog
from costbank.runtime.status import Status
from costbank.usecases.recording.roles import role
from costbank.web.access import Auditor
from costbank_ledger.ledger import Ledger
from costbank_ledger.log import Log
from costbank_ledger.rejects import Rejects

router = APIRouter()


class _Readings(Collector):
    def __init__(self, status: Status, ledger: Ledger) -> None:
        self._status = status
        self._ledger = ledger

    def collect(self) -> Iterator[Metric]:
        status, ledger = self._status, self._ledger
        for outcome in ("accepted", "duplicate", "rejected", "warned"):
            text = f"Events counted as {outcome} since the service started."
            counter = CounterMetricFamily(f"costbank_events_{outcome}", text, labels=["door"])
            for door in ("kafka", "http", "feed"):
                counter.add_metric([door], status.counts[outcome, door])
            yield counter
        lag = GaugeMetricFamily("costbank_lag", "Offsets not yet read.", labels=["partition"])
        for partition, offsets in status.lag.items():
            lag.add_metric([str(partition)], offsets)
        yield lag
        position = GaugeMetricFamily("costbank_position", "Events in the book.", labels=["book"])
        for book in ledger.books():
            position.add_metric([book], Log(ledger, book).size())
        yield position
        if status.has_broker:
            text = "Events not yet on the feed, which mirrors and restored backups would lack."
            yield GaugeMetricFamily("costbank_feed_backlog", text, backlog(ledger))
        if role(ledger) == "mirror":
            text = "When this mirror last heard from the writer, or 0 if not since it started."
            yield GaugeMetricFamily("costbank_writer_heard_timestamp_seconds", text, status.heard)
        text = "1 if this copy takes writes, and 0 if it is read-only."
        yield GaugeMetricFamily("costbank_writable", text, not role(ledger))
        unresolved = Rejects(ledger).count_open()
        yield GaugeMetricFamily(
            "costbank_rejects_open", "Unresolved rejected messages.", unresolved
        )
        yield GaugeMetricFamily(
            "costbank_healthy", "1 while /healthz is ok.", status.health == "ok"
        )


@router.get("/healthz")
async def health(request: Request) -> Response:
    """200 while the service makes progress; 503 while it waits, catches up or is stalled."""
    status: Status = request.app.state.status
    body = {"status": status.health, "lag": sum(status.lag.values())}
    return JSONResponse(body, 200 if body["status"] == "ok" else 503)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request, _: Auditor) -> Response:
    """For Prometheus."""
    text = generate_latest(_Readings(request.app.state.status, request.app.state.reader))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
