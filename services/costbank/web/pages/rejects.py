"""The page and form for rejected messages."""

import re

from costbank.usecases import answers
from costbank.usecases.recording import messages
from costbank.web.access import Auditor, Preparer
from costbank.web.pages.routing import PageRouter
from costbank.web.pages.site import Form, Redirect, Visit
from costbank_events.errors import Refusal
from costbank_ledger.rejects import Rejects

router = PageRouter()

_REJECTS_ON_A_PAGE = 100


@router.page("/rejects", Auditor, is_quick=True)
def rejects(visit: Visit) -> str:
    with visit.ledger.reading():
        listed = answers.rejects(visit.ledger, limit=_REJECTS_ON_A_PAGE)["rejects"]
        count = Rejects(visit.ledger).count_open()
        return visit.show("rejects.html", None, rejects=listed, count=count)


@router.form("/rejects", Preparer, rejects)
def resolve(visit: Visit, form: Form) -> Redirect:
    number = int(form["number"]) if re.fullmatch("[0-9]{1,18}", form["number"]) else 0
    if not form["retry"]:
        messages.dismiss(visit.ledger, [number], form["reason"], visit.by)
    elif (reject := messages.retry(visit.ledger, [number], visit.by)[0]).status == "open":
        raise Refusal(f"message {number} is still refused: {reject.reason}")
    return Redirect("/rejects")
