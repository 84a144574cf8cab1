"""The one error for bad input, and the one channel for everything that must not pass unreported."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class InputError(ValueError):
    """Input that cannot be priced. The message names the place, the value and the remedy."""


class ModelWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""


class InputNote(ModelWarning):
    """A repair made to the input, or a choice made where it was silent."""


_collector: ContextVar[list[ModelWarning] | None] = ContextVar("collector", default=None)
_INTERNAL = ("lattice", "products", "validation", "ratinglattice", "contextlib", "functools")
_shown: set[str] = set()
_stage: tuple[str, int | None, int | None] = "working", None, None


def report(message: ModelWarning) -> None:
    """Hand a message to the innermost `collecting` block, or else to Python's warnings."""
    messages = _collector.get()
    if messages is None:
        _warn_user(message)
    elif str(message) not in map(str, messages):
        messages.append(message)


def _warn_user(message: ModelWarning) -> None:
    """Warn at the user's own line, and only once unless a filter of theirs decides.

    Python's own record of shown warnings will not do, since pandas resets it.
    """
    if not any(isinstance(message, kind) and not (text or module) for _, text, kind, module, _ in warnings.filters):
        if str(message) in _shown:
            return
        _shown.add(str(message))
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INTERNAL:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def progress(stage: str, done: int | None = None, total: int | None = None) -> None:
    """Say what is being done. It costs next to nothing, and the command shows it once a run has become long."""
    global _stage
    _stage = stage, done, total


def current_stage() -> str:
    """What `progress` last said."""
    stage, done, total = _stage
    return stage if done is None else f"{stage}: {done:,} of {total:,}"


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
    import difflib

    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{names[close[0]]}'?" if close else f"use one of {', '.join(names.values())}"
