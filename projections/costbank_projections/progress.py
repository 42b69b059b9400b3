"""How a long replay tells the command that started it how far it has come."""

from collections.abc import Callable
from contextvars import ContextVar

PROGRESS: ContextVar[Callable[[int], None] | None] = ContextVar("progress", default=None)
"""If set, it is told how many of a book's events have been checked so far."""
