"""Windows cannot delete an upload that is open, so none may wait for the garbage collector."""

import gc
from contextlib import suppress
from pathlib import Path

import pytest

from costbank.files.recording.importing import Job, import_files
from costbank.files.worksheets.layout import read_layout
from costbank_events.errors import Refusal
from costbank_projections.read import open_ledger


@pytest.fixture
def opened(monkeypatch):
    files, open_ = [], Path.open

    def spy(*given, **options):
        files.append(open_(*given, **options))
        return files[-1]

    monkeypatch.setattr(Path, "open", spy)
    gc.disable()
    yield files
    gc.enable()


def imported(path, notify):
    with open_ledger(None) as ledger:
        import_files(ledger, Job([path], notify=notify))


@pytest.mark.parametrize("read", [read_layout, imported])
@pytest.mark.parametrize(
    "text",
    [
        '"Item","Jan 2024","Feb 2024"\nCost,1,2\n',
        'type,book,month,amount\ncost.recorded,b,"2024"-01,1\ncost.recorded,b,2024-01,1\n',
        '[{"id": "1"},\n{"id": "2"}]\n',
    ],
)
def test_a_file_is_closed_once_it_is_read_or_refused(tmp_path, opened, read, text):
    (path := tmp_path / "upload").write_text(text, "utf-8")
    with suppress(Refusal):
        read(path, print)
    assert all(file.closed for file in opened)
