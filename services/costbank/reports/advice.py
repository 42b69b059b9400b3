"""Advice for someone who is using the pages, where a message gives a command or an option."""

import re

_IN_MAPPING = r"--(decimal|date-order|date-system|encoding) ([\w-]+)"
_ON_PAGES = [
    (r"costbank reverse \S+ --position (\d+) --reason TEXT", r"reverse event \1 on its page"),
    (
        r"with `costbank log`, and take it back with `costbank reverse`",
        "and reverse it on its page",
    ),
    (r"use `costbank reverse`", "reverse the earlier event on its page"),
    (
        r"`costbank withdraw \S+ --through (\S+)`",
        r"“Withdraw” on the page of the filing through \1",
    ),
    (r"(use )?`costbank order --suspend`", r"\1an order that suspends the rates"),
    (
        r"`--in-force-from (\S+)`, on `costbank file` .* `costbank order`",
        r"\1, on the draft or in an order",
    ),
    (r"again with `--in-force-from (\S+)`", r"again, with the rates starting in \1"),
    (r"`costbank order` records a later one", "a later one is recorded"),
    (r"give a --mapping, which `costbank mapping FILE` drafts", "choose “Draft a mapping” below"),
    (r"--as-is takes", "ticking “Take rows that only seem to be totals or repeats” takes"),
    (r"use --ignore-unread", "tick the box below"),
    (r"--replace\b", "“This file replaces the month”"),
    (r"--correct\b", "“These rows correct earlier ones”"),
    (r"--add\b", "“This file is a further part”"),
    (r"^--expect-total", "Expected total"),
    (r"(use |with )--set (\w+)=([\w.-]+)", r'\1\2 = "\3" under [constants] in a mapping'),
    (r"with --sheet", 'with sheet = "..." in a mapping'),
    (r"(with )--encoding$", r'\1encoding = "..." in a mapping'),
    (r"--encoding names", 'encoding = "..." in a mapping names'),
]


def _setting(option: re.Match[str]) -> str:
    name, value = option[1].replace("-", "_"), option[2]
    return f"the mapping's {name} = " + (value if name == "date_system" else f'"{value}"')


def for_pages(message: object) -> str:
    text = str(message)
    if "--" in text or "`" in text:
        for pattern, words in _ON_PAGES:
            text = re.sub(pattern, words, text)
    return re.sub(_IN_MAPPING, _setting, text)
