"""Checking a stored event against an earlier one that differs only in its amount and identity.

Most of a long book is such repeats, and this is several times quicker than parsing each. The
parts that may differ are held to patterns that admit canonical text alone. Every other byte must
equal that of an event which passed the whole check.
"""

import re
from typing import Final

from costbank_events.fields import CENTS, instant
from costbank_projections.cells import CellKey

_PLAIN = r"[ !#-\[\]-~]"
_TEXT = r'"[^"]*"'
_COUNT = r"[1-9][0-9]{0,17}"
MOST_KEPT: Final = 20_000

parts_of: Final = re.compile(
    rf'(\{{(?:"by":{_TEXT},)?"data":\{{(?:"account":{_TEXT},)?)"amount":"({CENTS})"'
    rf'(,"book":{_TEXT}(?:,"component":{_TEXT})?(?:,"fixed":[a-z]+)?(?:,"kind":{_TEXT})?)'
    rf'(?:,"memo":"{_PLAIN}+")?(,"month":[^}}]*\}}(?:,"file":{_TEXT})?),"id":"({_PLAIN}{{1,256}})"'
    rf'((?:,"import":{_TEXT})?(?:,"late":true)?),"position":({_COUNT}),"recorded":"({_PLAIN}+)"'
    rf'(?:,"ro(w)":{_COUNT})?(?:,"sal(t)":"{_PLAIN}+")?((?:,"sheet":{_TEXT})?,"source":{_TEXT})'
    rf',"specversion":"1\.0"(?:,"time":"({_PLAIN}{{1,256}})")?(,"type":{_TEXT}\}})'
).fullmatch
"""The groups that may differ are 2, 5, 7, 8 and 12: amount, id, position, recorded and time."""


Earlier = tuple[CellKey, str, str | None, bool]
"""What repeats share with an event: its cell, source and import, and whether it has `by`."""


def is_time(text: str) -> bool:
    try:
        instant(text)
    except ValueError:
        return False
    return True
