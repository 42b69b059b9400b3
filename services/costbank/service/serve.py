"""The running service: HTTP and, where a broker is set, Kafka, in one process."""

import asyncio
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import closing, contextmanager
from difflib import get_close_matches
from functools import partial
from pathlib import Path

import structlog
import uvicorn

from costbank.kafka.connection.settings import KafkaSettings
from costbank.runtime.status import Status
from costbank.runtime.writer_thread import WriterThread
from costbank.service.balance_keeper import keep_balances
from costbank.usecases.access import tokens
from costbank.usecases.filing.unread import topic_read_by
from costbank.usecases.recording.copies import become_mirror
from costbank.web.app import create_app
from costbank.web.base_path import checked_base_path
from costbank.web.guard import is_loopback
from costbank_events.errors import CostbankError, Refusal
from costbank_ledger.ledger import Ledger
from costbank_projections.read import open_ledger

log = structlog.get_logger()

_SETTINGS = [f"COSTBANK_{name}" for name in ("ACK", "KAFKA", "TOPIC", "LEDGER")]


def configure_logging() -> None:
    """JSON lines on standard error, or plain ones on a terminal. Both escape what they quote."""
    shared: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    renderer: structlog.typing.Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(repr_native_str=True)
    structlog.configure(
        [*shared, renderer], logger_factory=structlog.PrintLoggerFactory(sys.stderr)
    )
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=shared))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leaves signals to `_run`, which stops the consumer too."""
        yield


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise Refusal(f"cannot listen on {host}:{port}: {error.strerror}; see --port") from None
    # Inherited by each connection. Without it a reply sent in two parts waits 40 ms for an ack.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _doubts(ledger: Ledger, kafka: KafkaSettings | None) -> Iterator[str]:
    """Settings that work, but look like a slip."""
    before = topic_read_by(ledger)
    if before and kafka is None:
        yield (
            f"this ledger has read {before}, but COSTBANK_KAFKA is not set, so it reads no events "
            "from Kafka and its mirrors get none"
        )
    elif before and kafka and before != kafka.topic:
        yield f"this ledger last read {before}, and now reads {kafka.topic}. Check COSTBANK_TOPIC"
    for name in sorted(os.environ):
        for meant in get_close_matches(name, _SETTINGS, 1, 0.93) if name not in _SETTINGS else ():
            yield f"{name} is not a setting. Is {meant} meant?"


def serve(
    path: Path,
    key: Path,
    host: str,
    port: int,
    kafka: KafkaSettings | None,
    *,
    mirror: bool,
    ack: str = "ledger",
    base_path: str = "",
    idle_minutes: float = 30,
) -> None:
    """Run the service until a signal or a fault stops it."""
    if ack == "feed" and kafka is None:
        raise Refusal("COSTBANK_ACK=feed needs a broker: set COSTBANK_KAFKA")
    base_path = checked_base_path(base_path)
    configure_logging()
    # An append waits this long for the interpreter each time that the event loop holds it.
    sys.setswitchinterval(0.0002)
    with open_ledger(path, create=True) as ledger:
        # A mirror gets the writer's from the feed, and until then lets nobody in.
        if not (is_loopback(host) or tokens.in_use(ledger) or mirror):
            raise Refusal(f"serving on {host} needs tokens; `costbank tokens create` makes one")
        with (
            _listen(host, port) as listener,
            closing(WriterThread(ledger)) as writer,
            open_ledger(path) as reader,
        ):
            if mirror:
                become_mirror(ledger)
            reader.wait_briefly()
            status = Status(kafka is not None, lambda: writer.failure, acks_from_feed=ack == "feed")
            app = create_app(
                path.resolve(),
                key.resolve(),
                status,
                reader,
                writer,
                on_loopback=is_loopback(host),
                base_path=base_path,
                idle_minutes=idle_minutes,
            )
            app.state.kafka = kafka
            config = uvicorn.Config(
                app, log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=5
            )
            address = f"[{host}]" if ":" in host else host
            url = f"http://{address}:{listener.getsockname()[1]}{base_path}"
            log.info("serving", url=url, ledger=str(path), ack=ack, topic=kafka and kafka.topic)
            for doubt in _doubts(ledger, kafka):
                log.warning(doubt)
            try:
                keeper = partial(keep_balances, path.resolve(), reader, writer)
                asyncio.run(
                    _run(_Server(config), listener, kafka, path.resolve(), writer, status, keeper)
                )
            except CostbankError as error:
                log.error("stopped", reason=str(error))
                raise
    log.info("stopped")


async def _run(
    server: uvicorn.Server,
    listener: socket.socket,
    kafka: KafkaSettings | None,
    path: Path,
    writer: WriterThread,
    status: Status,
    keeper: Callable[[], Coroutine[None, None, None]],
) -> None:
    def stop(*_: object) -> None:
        server.should_exit = True

    # Windows stops a service with SIGBREAK.
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        signal.signal(number, stop)
    tasks = [asyncio.create_task(keeper())]
    if kafka is not None:
        from costbank.kafka import sessions  # slow to import

        tasks.append(asyncio.create_task(sessions.run(kafka, path, writer, status)))
    for task in tasks:
        task.add_done_callback(stop)
    try:
        await server.serve([listener])
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in tasks:
        if not task.cancelled():
            task.result()
