"""Earlier releases' code, out of git, to hold today's against."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

FORMAT_1 = "8bd2aef"
FORMAT_2 = "1d1d6f4"
_FOLDERS = ("events", "ledger", "tariffs", "projections", "services")


class Unavailable(Exception):
    """This copy of the project has no git history."""


def environment(folder: Path, commit: str = FORMAT_1) -> dict[str, str]:
    """Unpack a commit. Gives the setting under which `python -m costbank` runs it."""
    command = ["git", "-C", str(Path(__file__).parent.parent), "archive", commit, *_FOLDERS]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise Unavailable(f"git cannot give commit {commit}") from error
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return {"PYTHONPATH": os.pathsep.join(str(folder.resolve() / name) for name in _FOLDERS)}
