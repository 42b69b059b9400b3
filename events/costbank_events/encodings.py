"""Telling which Unicode encoding a file has. PowerShell's `>` writes UTF-16."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes give away, or ''."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for name, nulls in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if nulls.count(0) > len(nulls) * 0.7:
            return name
    return ""


def unicode_text(content: bytes) -> str:
    """Of a key or a proof, which is checked anyway: what cannot be decoded is replaced."""
    return content.decode(marked_encoding(content[:1024]) or "utf-8", "replace")
