"""The warnings and notes of many positions, reported once for each wording."""

from collections.abc import Iterable

from lattice.errors import InputNote, ModelWarning, note, report

MOST_LINES = 10
_MOST_WORDINGS = 1000


class Tally:
    """Counts positions by the wording of their messages, whatever the figures in them."""

    def __init__(self) -> None:
        self._firsts: dict[bytes, tuple[ModelWarning, str]] = {}
        self._counts: dict[bytes, int] = {}

    def add(self, messages: Iterable[ModelWarning], position: str, count: int = 1) -> str:
        """Count the messages of a position and of others like it, `count` in all, and return them as one cell."""
        texts, seen = [], []
        for message in messages:
            texts.append(text := str(message))
            if (wording := text.encode(errors="replace").translate(None, b"0123456789.")) in seen:
                continue
            seen.append(wording)
            if wording in self._counts:
                self._counts[wording] += count
            elif len(self._counts) < _MOST_WORDINGS:
                self._firsts[wording], self._counts[wording] = (message, position), count
        return " | ".join(texts)

    def report(self) -> None:
        """Warnings before notes, and the commonest first."""
        order = sorted(self._counts, key=lambda key: (isinstance(self._firsts[key][0], InputNote), -self._counts[key]))
        for wording in order[:MOST_LINES]:
            (message, position), others = self._firsts[wording], self._counts[wording] - 1
            more = f" and {others:,} more like it" if others else ""
            report(type(message)(f"position {position!r:.60}{more}: {message}"))
        if len(order) > MOST_LINES:
            note("positions have other messages too; see the messages column of the CSV, JSON or xlsx output")
