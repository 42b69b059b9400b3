"""How time and memory grow with ten times the events. Single runs, as whole processes."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import Case, Run, table


def runs(case: Case, *, with_upkeep: bool) -> dict[str, Run]:
    timed = dict(zip(("import", "replay"), case.import_and_replay(), strict=True))
    if with_upkeep:
        timed |= case.upkeep() | {"balances": case.costbank("balances", "bench")}
    return timed


def main(folder: Path, events: int) -> None:
    shapes = {"Ids in order": {}, "Random ids": {"random_ids": True}, "Ten years": {"years": 10}}
    rows = []
    for title, shape in shapes.items():
        few, many = (
            runs(Case(folder, n, **shape), with_upkeep=not shape) for n in (events // 10, events)
        )
        rows += [
            (
                title,
                f"`{job}`",
                f"{few[job].seconds:.1f}",
                f"{run.seconds:.1f}",
                f"{few[job].megabytes:.0f}, {run.megabytes:.0f}",
            )
            for job, run in many.items()
        ]
    table(("Events", "Command", f"{events // 10:,}, s", f"{events:,}, s", "Peak MB"), *rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
