"""The manual's examples run, and it mentions every command, route, event and setting."""

import re
import runpy
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from costbank.cli import cli as group
from costbank.web.app import API
from costbank_events.models import MODELS
from costbank_projections.views import VIEWS
from costbank_tariffs import registry
from tests.support import ROOT, cost, envelope, party, sales
from tools.manual import BLOCK, Example, examples

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """Each fenced block's language, file name and text. A block with a file name is written."""
    found = BLOCK.findall(page.read_text())
    for _, name, text in found:
        if name:
            Path(name).write_text(text)
    return found


def text_of(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```console" in p.read_text()], ids=lambda p: p.name
)
@pytest.mark.slow
def test_each_command_prints_just_what_is_shown(page, request):
    kafka = (
        request.getfixturevalue("topic").env
        if "$ export COSTBANK_KAFKA" in page.read_text()
        else None
    )
    ran = list(examples(page, Path.cwd(), kafka))
    assert ran
    for each in ran:
        assert each.is_true, (
            f"`make docs` would change {each.command}, which printed\n{each.printed}"
        )


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("a 1|b|c", True),
        ("a ...|...", True),
        ("a 1|b", False),
        ("a 1|...|b|c", False),
        ("a|...", False),
    ],
)
def test_an_example_may_leave_out_only_what_it_marks(shown, is_true):
    assert Example("x", shown.split("|"), "a 1\nb\nc\n", 0, (0, 0)).is_true == is_true


def test_the_python_example_sends_its_event(topic):
    (code,) = [text for kind, _, text in blocks(ROOT / "docs" / "sending.md") if kind == "python"]
    exec(code, {})
    (record,) = topic.read("", 1)
    assert record.key() == b"aepco" and b'"amount":"2145868.71"' in record.value()


def test_the_sql_and_python_examples_give_what_their_comments_say(cli, capsys):
    cli("demo")
    found = blocks(ROOT / "docs" / "querying.md")
    with closing(sqlite3.connect("costbank-demo.db")) as db:
        for query in [text for kind, _, text in found if kind == "sql"]:
            assert " ".join(map(str, *db.execute(query))) == query.rpartition("-- ")[2].strip()
        for view in VIEWS:
            columns = ", ".join(f"`{row[1]}`" for row in db.execute(f"PRAGMA table_info({view})"))
            assert re.search(rf"\| `{view}` \|.*\| {columns} \|", text_of("querying.md")), view
    (code,) = [text for kind, _, text in found if kind == "python"]
    exec(code, {})
    assert capsys.readouterr().out == code.rpartition("# ")[2]


def test_the_fifth_tariff_needs_nothing_but_its_entry_in_the_registry(cli, monkeypatch):
    blocks(ROOT / "docs" / "tariffs" / "adding.md")
    monkeypatch.setattr(registry, "TARIFFS", [runpy.run_path("rider.py")["Rider"]()])
    opening = envelope("book.opened", tariff="rider", month="2020-01")
    cli.add(opening, party("m"), cost("2020-01", 30, pool=None), sales("2020-01", 1000, "m", None))
    assert str(cli.figures("file b --through 2020-01")["", "", "rate"]) == "0.03000"
    assert (
        cli.figures("balances b")["m", "", "balance"]
        == cli.figures("bill b")["m", "", "charge"]
        == 30
    )
    assert "round(30.00 / 1,000, 5)" in cli("explain b --through 2020-01 --figure rate").out
    for command in ("replay", "audit", "document -o f.html", "document -o f.xlsx"):
        cli(command, "b --through 2020-01")
    cli("close b --month 2020-01")
    cli.add(sales("2020-01", 100, "m", None))
    assert cli.figures("balances b --month 2020-01")["m", "", "balance"] == 30
    assert cli.figures("balances b --month 2020-02")["m", "", "true_up"] == 3


def test_every_command_route_event_parameter_and_setting_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "services").rglob("*.py"))
    routes = [route.path for module in API for route in module.router.routes]
    expected = {
        "reference.md": [
            *(f"`costbank {name}" for name in group.commands),
            *re.findall(r'"(COSTBANK_[A-Z_]*[A-Z])"', source),
            *(f"COSTBANK_KAFKA_{name}" for name in re.findall(r'_setting\("([A-Z_]+)"', source)),
        ],
        "http.md": [f"{path}`" for path in routes],
        **{
            f"tariffs/{t.name.split('-')[0]}.md": [f"`{name}`" for name in t.parameters]
            for t in registry.TARIFFS
        },
    }
    assert {
        page: [n for n in names if n not in text_of(page)] for page, names in expected.items()
    } == {page: [] for page in expected}
    for name, model in MODELS.items():
        (row,) = re.findall(
            rf"^\| `{name.removeprefix('costbank.')}` \|(.*?)\|", text_of("sending.md"), re.M
        )
        fields = {f + "?" * (not info.is_required()) for f, info in model.model_fields.items()}
        assert set(re.findall(r"`(.*?)`", row)) == fields - {"book", "memo?"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)(.*?)\)", page.read_text())
    ):
        assert (page.parent / target).exists(), target
        if anchor:
            text = (page.parent / target if target else page).read_text().lower()
            titles = (re.sub(r"[^\w -]", "", each) for each in re.findall("^#+ (.*)", text, re.M))
            assert anchor in [title.replace(" ", "-") for title in titles]
