"""The parameters that the API and the pages share."""

from typing import Annotated

from fastapi import Depends, Path, Query

from costbank.usecases.auditing.explain import Question, question_about
from costbank.usecases.querying.events import Filter

_MOST = 2**62

AsOf = Annotated[str, Query(description="A position, a time, or a date (the end of it, in UTC).")]
Month = Annotated[str, Query(description="YYYY-MM; by default the latest month with sales.")]
Through = Annotated[str, Path(description="The period's last month, as YYYY-MM.")]
Revision = Annotated[int | None, Query(ge=1, le=_MOST, description="By default the latest.")]
After = Annotated[int, Query(ge=0, le=_MOST, description="The last number of the page before.")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Number = Annotated[int, Path(ge=1, le=_MOST)]


async def _filter(
    type: str = "", month: str = "", party: str = "", pool: str = "", late: bool = False
) -> Filter:
    return Filter(type, month, party, pool, late)


async def _question(
    figure: str,
    through: Annotated[str, Query(description="For a filing's figure.")] = "",
    month: Annotated[str, Query(description="For a balance, or with `bill` for a bill.")] = "",
    bill: bool = False,
    party: str = "",
    pool: str = "",
    revision: Revision = None,
    restated: bool = False,
) -> Question:
    return question_about(figure, through, month, bill, party, pool, revision, restated)


FilterParameters = Annotated[Filter, Depends(_filter)]
QuestionParameters = Annotated[Question, Depends(_question)]
