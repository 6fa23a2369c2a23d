"""The errors that are a user's to put right, and how a misspelt name is pointed out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice


class InputError(ValueError):
    """Bad input or usage. Each message names the place and the cause; the command exits with 2."""

    def __init__(self, *messages: str) -> None:
        super().__init__(*messages)
        self.messages = messages

    def __str__(self) -> str:
        return "\n".join(self.messages)


class PassingError(InputError):
    """An input could not be read just now. Trying again later may well succeed."""


# How many more near names may be looked for; None where there is no limit.
_SEARCHES: ContextVar[int | None] = ContextVar("searches", default=None)
_LISTED = 200


@contextmanager
def few_suggestions(searches: int) -> Iterator[None]:
    """A search takes long, and nobody reads the thousandth suggestion."""
    token = _SEARCHES.set(searches)
    try:
        yield
    finally:
        _SEARCHES.reset(token)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name: the nearest known one, or else all of them."""
    if (left := _SEARCHES.get()) is not None:
        if not left:
            return ""
        _SEARCHES.set(left - 1)
    names = list(islice(known, 10 * _LISTED))
    nearest = get_close_matches(name[:60], names, n=1)
    if nearest:
        return f'; did you mean "{nearest[0]}"?'
    listed = ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
    return f"; known: {listed}" if names else "; none is defined"
