"""Runs the manual's `console` examples, and holds what they print against what the page shows.

In a page, `...` stands for text that differs from run to run, or for lines that are left out.
`python -m tools.manual PAGE...` writes the output into any example that no longer matches.
"""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tools.service import clean_environment

BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.M | re.S)
BROKER = "127.0.0.1:9092"
_VARYING = r"cbk_\S+|\b[0-9a-f]{20,64}\b|\d{4}-\d\d-\d\dT[\d:.]+Z"
_WHOLE_UP_TO = 14


class Example(NamedTuple):
    command: str
    shown: list[str]
    printed: str
    status: int
    span: tuple[int, int]
    """Of what is shown, in the page."""

    @property
    def is_true(self) -> bool:
        parts = (
            r"(?:.*\n)+?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
            for line in self.shown
        )
        is_as_shown = re.fullmatch("".join(parts), "".join(f"{x}\n" for x in _lines(self.printed)))
        return bool(is_as_shown) and str(self.status) == (
            self.command.partition("# exits ")[2] or "0"
        )

    def rewritten(self) -> list[str]:
        """A long output keeps its first line, and those that were shown, under their heads."""
        lines = [re.sub(_VARYING, "...", line) for line in _lines(self.printed)]
        if len(lines) <= _WHOLE_UP_TO or not self.shown:
            return lines
        wanted = [" ".join(x.split("...")[0].split()) for x in self.shown if x.strip(".- ")]
        kept, at = {0}, 0
        for text in wanted:
            found = (n for n in range(at, len(lines)) if text in " ".join(lines[n].split()))
            at = next(found, at)
            start = max(n for n in range(at + 1) if not n or not lines[n - 1])
            rules = [n for n in range(start, at) if lines[n].startswith("--")]
            kept |= {at, *(range(start, rules[0] + 1) if rules else ())}
        kept |= {n for n in range(len(lines)) if {n - 1, n + 1} <= kept}
        cut = (line if n in kept else "..." for n, line in enumerate(lines))
        return [line for n, line in enumerate(cut) if n in kept or n - 1 in kept]


def _lines(printed: str) -> list[str]:
    return [line.rstrip() for line in printed.splitlines()]


def examples(page: Path, folder: Path, kafka: Mapping[str, str] | None = None) -> Iterator[Example]:
    """They run in one shell, in order. One that ends `# a moment later` is tried until it holds."""
    text, env = page.read_text("utf-8"), clean_environment() | dict(kafka or {})
    env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}"
    env |= {"LOGNAME": "analyst", "PYTHONUNBUFFERED": "1", "COSTBANK_PORT": "0"}
    broker = env.pop("COSTBANK_KAFKA", BROKER)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        ["bash"], cwd=folder, env=env, text=True, start_new_session=True, **pipes
    ) as shell:

        def run(command: str) -> tuple[str, int]:
            print(f'{command.replace(BROKER, broker)}\necho "@@$?"', file=shell.stdin, flush=True)
            printed = ""
            while not (end := re.search(r"@@(\d+)\n$", printed)):
                printed += shell.stdout.readline() or "@@255\n"
            return printed[: end.start()], int(end[1])

        try:
            for block in BLOCK.finditer(text):
                if block[2]:
                    (folder / block[2]).write_text(block[3], "utf-8")
                steps = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.M)
                for step in steps.finditer(text, *block.span(3)) if block[1] == "console" else ():
                    deadline = time.monotonic() + 60 * step[1].endswith("# a moment later")
                    while True:
                        example = Example(
                            step[1], step[2].splitlines(), *run(step[1]), step.span(2)
                        )
                        if example.is_true or time.monotonic() > deadline:
                            break
                    yield example
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)  # with any service that the page started


def rewrite(page: Path) -> None:
    text = page.read_text("utf-8")
    broker = {"COSTBANK_KAFKA": os.environ.get("COSTBANK_TEST_KAFKA", BROKER)}
    with TemporaryDirectory() as folder:
        found = list(
            examples(page, Path(folder), broker | {"COSTBANK_TOPIC": Path(folder).name + "x"})
        )
    for each in (each for each in reversed(found) if not each.is_true):
        print(f"{page}: exit {each.status}, rewrote: {each.command}")
        start, end = each.span
        text = text[:start] + "".join(f"{line}\n" for line in each.rewritten()) + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name))
