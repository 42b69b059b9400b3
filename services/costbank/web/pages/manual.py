"""The manual, so that a page can link to its section with no other site."""

import re
from functools import cache
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import HTMLResponse
from markdown_it import MarkdownIt

from costbank.reports.html import render
from costbank_events.errors import NotFound

router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)


@cache
def _pages() -> dict[str, Path]:
    """A wheel has them within the package, and a checkout beside it."""
    package = Path(__file__).parents[2]
    folder = package / "manual" if (package / "manual").is_dir() else package.parents[1] / "docs"
    return {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.md")}


@cache
def _rendered(name: str) -> str:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(re.sub(r"(?m)^!\[.*", "", _pages()[name].read_text("utf-8")))
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            title = re.sub(r"[^\w -]", "", tokens[index + 1].content.lower())
            token.attrSet("id", title.replace(" ", "-"))
    body = markdown.renderer.render(tokens, markdown.options, {})
    # A wide block scrolls, and a keyboard must be able to reach it.
    body = re.sub("<(pre|table)>", r'<\1 tabindex="0">', body)
    return render("manual.html", title=tokens[1].content, body=body)


@router.get("/manual/{name:path}")
async def manual(name: str) -> str:
    if name not in _pages():
        raise NotFound("the manual has no such page")
    return _rendered(name)
