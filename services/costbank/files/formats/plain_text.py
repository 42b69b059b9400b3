"""Reading a small text file, as any editor may have saved it."""

from pathlib import Path

from costbank_events.encodings import marked_encoding
from costbank_events.errors import Refusal


def read_text(path: Path, most_bytes: int) -> str:
    with path.open("rb") as file:
        # UTF-32 takes four bytes for each character.
        return decoded(file.read(4 * most_bytes + 5), str(path), most_bytes)


def decoded(content: bytes, name: str, most_bytes: int) -> str:
    """With plain line ends. Text that is not Unicode is taken for Windows-1252."""
    if len(content) > 4 * most_bytes + 4:
        raise Refusal(f"{name}: the size is past the limit of {most_bytes:,} bytes")
    marked = marked_encoding(content[:1024])
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise Refusal(f"{name}: this is not plain text; save it as text, in UTF-8")
