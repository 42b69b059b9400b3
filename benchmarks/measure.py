"""Runs a command, and writes its seconds and its peak kB, with its children's, to a file.

A child's peak memory starts from its parent's, so the parent is this small process.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path


def peak(root: int) -> int:
    """The most kB that a living process and each of its descendants have held, added up."""
    family, total = {root}, 0
    for pid in sorted(int(each.name) for each in Path("/proc").iterdir() if each.name.isdigit()):
        with suppress(OSError, IndexError):
            status = Path(f"/proc/{pid}/status").read_text() if pid >= root else ""
            if pid == root or int(status.split("PPid:")[1].split()[0]) in family:
                family.add(pid)
                total += int(status.split("VmHWM:")[1].split()[0])
    return total


def main(report: str, *command: str) -> None:
    start, most = time.perf_counter(), 0
    pid = os.posix_spawnp(command[0], command, os.environ)

    def watch() -> None:
        nonlocal most
        while True:
            time.sleep(0.1)
            most = max(most, peak(pid))

    threading.Thread(target=watch, daemon=True).start()
    _, status, usage = os.wait4(pid, 0)
    Path(report).write_text(f"{time.perf_counter() - start} {max(most, usage.ru_maxrss)}")
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main(*sys.argv[1:])
