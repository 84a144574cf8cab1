"""The one error for bad input, and the one channel for everything that must not pass unreported."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Input that cannot be priced. The message names the place, the value and the remedy."""


class ModelWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""


class InputNote(ModelWarning):
    """A repair made to the input, or a choice made where it was silent."""


_collector: ContextVar[list[ModelWarning] | None] = ContextVar("collector", default=None)


def report(message: ModelWarning) -> None:
    """Hand a message to the innermost `collecting` block, or else to Python's warnings."""
    messages = _collector.get()
    if messages is None:
        warnings.warn(message, stacklevel=3)
    elif str(message) not in map(str, messages):
        messages.append(message)


def warn(message: str) -> None:
    """Report, in one line, something that bears on the result."""
    report(ModelWarning(message))


def note(message: str) -> None:
    """Report, in one line, a repair or a guess."""
    report(InputNote(message))


@contextmanager
def collecting(*, forward: bool = False) -> Iterator[list[ModelWarning]]:
    """Gather the block's warnings and notes; with `forward`, also pass them on when it ends.

    Unlike `warnings.catch_warnings`, this is safe in threads.
    """
    messages: list[ModelWarning] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)
        if forward:
            for message in messages:
                report(message)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file name or key in front of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(str(place)):
            error.args = (f"{place}: {error}",)
        raise


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{names[close[0]]}'?" if close else f"use one of {', '.join(names.values())}"
