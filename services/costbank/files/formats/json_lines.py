"""Reading JSON Lines, in any Unicode encoding."""

import codecs
import io
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from costbank_events.encodings import marked_encoding
from costbank_events.errors import Refusal
from costbank_events.event import MAX_EVENT_BYTES


def json_texts(path: Path) -> Iterator[bytes]:
    """One for each event."""
    lines = _utf8_lines(path)
    first = next(lines, b"")
    if first.lstrip().startswith(b"["):
        raise Refusal("this is a JSON array. Write one event a line, as `jq -c '.[]'` does")
    return chain([first], lines)


def _utf8_lines(path: Path) -> Iterator[bytes]:
    """A line that is too long is cut just past the limit, and the rest of it is passed over."""
    with path.open("rb", 2**18) as raw:
        encoding = marked_encoding(raw.read(1024))
        raw.seek(len(codecs.BOM_UTF8) if encoding == "utf-8-sig" else 0)
        if encoding in ("", "utf-8-sig"):
            read = raw.readline
        else:
            text = io.TextIOWrapper(raw, encoding)

            def read(size: int | None = -1, /) -> bytes:
                try:
                    return text.readline(size or -1).encode()
                except UnicodeError:
                    raise Refusal(f"the text is not {encoding}") from None

        limit = 2 * MAX_EVENT_BYTES
        while line := read(limit):
            yield line
            while len(line) >= limit and not line.endswith(b"\n"):
                line = read(limit)
