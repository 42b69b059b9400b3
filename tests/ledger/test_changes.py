"""Copies agree on tokens, mappings and prepared acts, in whatever order they hear of changes."""

from itertools import permutations

from costbank_ledger import changes
from costbank_ledger.changes import Changes
from costbank_projections.read import open_ledger


def test_the_last_change_holds_even_if_the_clock_went_back(monkeypatch):
    made, stamp = [], changes.timestamp
    with open_ledger(None) as writer:
        for year, text in ((2030, "first"), (2020, None), (2020, "last")):
            now = f"{year}-01-01T00:00:00.000000Z"
            monkeypatch.setattr(changes, "timestamp", lambda at=None, n=now: stamp(at) if at else n)
            if text:
                Changes(writer).put("mappings", {"book": "b", "name": "gl", "text": text})
            else:
                Changes(writer).remove("mappings", "b", "gl")
            made += Changes(writer).after(len(made)).values()
    assert len(made) == 3
    for order in permutations(made):
        with open_ledger(None) as copy:
            for change in (*order, *order):
                Changes(copy).take(change)
            assert copy.value("SELECT text FROM mappings") == "last"
