"""Checking a long book's blocks on several cores.

A child process reads the ledger for itself. Whatever it cannot check, for any reason, its parent
checks, so a child can change how long a replay takes and never what it says. `multiprocessing`
would run the caller's main module again, and would leave children behind if the parent is killed.
"""

import os
import pickle
import sqlite3
import subprocess
import sys
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import IO, Final, cast

from costbank_ledger.ledger import read_only_uri
from costbank_ledger.log import Log
from costbank_projections.blocks import checked_block
from costbank_projections.fold import Block

_WORTH_A_CHILD: Final = 10
"""In blocks. Fewer are done before a child has started."""
_MOST_CHILDREN: Final = 2
_QUEUED: Final = 3
_MOST_AHEAD: Final = 12
# sqlite-utils would load numpy and pandas if they are installed.
_START = (
    "import gc, sys; gc.set_threshold(100_000); sys.modules.update(numpy=None, pandas=None); "
    f"from {__name__} import _serve; _serve(*sys.argv[1:])"
)


def checked(log: Log, spans: Sequence[tuple[int, int]]) -> Generator[Block, None, None]:
    """The block from the first to the last position of each span, in order."""
    check = partial(checked_block, log.ledger.conn, log.book)
    with ExitStack() as cleanup:
        children = _children(log, cleanup) if len(spans) >= _WORTH_A_CHILD else []
        waiting = deque(spans)
        ahead: deque[tuple[tuple[int, int], Future[Block]]] = deque()
        while waiting or ahead:
            for child in children:
                while waiting and child.has_room() and len(ahead) < _MOST_AHEAD:
                    ahead.append((waiting[0], child.ask(*waiting.popleft())))
            if waiting and len(ahead) < _MOST_AHEAD and not (ahead and ahead[0][1].done()):
                ahead.append((span := waiting.popleft(), own := Future[Block]()))
                try:
                    own.set_result(check(*span))
                except Exception as error:  # an earlier block may have a fault to report first
                    own.set_exception(error)
            else:
                span, result = ahead.popleft()
                is_done = not result.exception()
                yield result.result() if is_done else check(*span)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _children(log: Log, cleanup: ExitStack) -> list["_Child"]:
    # A scratch ledger, or a copy, has no file.
    path = log.ledger.value("SELECT file FROM pragma_database_list WHERE name = 'main'")
    children = []
    with suppress(OSError):
        for _ in range(min(_cores() - 1, _MOST_CHILDREN) if path else 0):
            children.append(cleanup.enter_context(closing(_Child(path, log.book))))
    return children


class _Child:
    def __init__(self, path: str, book: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, path, book],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        self._questions = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        self._reader = ThreadPoolExecutor(1, "blocks")
        self._asked: deque[Future[Block]] = deque(maxlen=_QUEUED)

    def has_room(self) -> bool:
        if len(self._asked) < _QUEUED:
            return True
        return self._asked[0].done() and not self._asked[0].exception()

    def ask(self, first: int, last: int) -> Future[Block]:
        with suppress(OSError):  # it has ended, which the answer will show
            os.write(self._questions.fileno(), b"%d %d\n" % (first, last))
        self._asked.append(self._reader.submit(pickle.load, self._answers))
        return self._asked[-1]

    def close(self) -> None:
        self._process.kill()
        self._reader.shutdown(cancel_futures=True)
        self._questions.close()
        self._answers.close()
        self._process.wait()


def _serve(path: str, book: str) -> None:
    """The child. It ends with its input, or at the first thing that goes wrong."""
    conn = sqlite3.connect(read_only_uri(path), uri=True)
    for line in sys.stdin:
        pickle.dump(checked_block(conn, book, *map(int, line.split())), sys.stdout.buffer)
        sys.stdout.buffer.flush()
