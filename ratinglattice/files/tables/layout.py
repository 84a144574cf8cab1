"""Finding the tables in a grid, among titles, footnotes, blank rows and each other.

A table starts at the first wide row with a figure in it, and its header is the best of the rows just above. It ends
where another header stands, or where its first row's label comes round again after a break.
"""

import re
from dataclasses import dataclass, field
from statistics import median

from ratinglattice.files.tables.dates import looks_like_date
from ratinglattice.files.tables.grid import Grid
from ratinglattice.files.tables.numbers import is_missing, looks_like_number

_AHEAD = 20
_LABELLED_REMARK = re.compile(r"(?i)(?:data )?(?:sources?|notes?|quelle|fuente)\s?:|#(?: |#|$)|// |©")
_REMARK = re.compile(
    r"(?i)(?:sources?|notes?|copyright|generated|exported|downloaded|page|as of|end of)\b|[*†‡#]|\(\w\)"
)


@dataclass
class Block:
    """The rows of one table, by their positions in the grid."""

    header: int
    above: list[int]
    numeric: bool
    body: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    below: list[int] = field(default_factory=list)


def is_figure(text: str) -> bool:
    return bool(text) and (is_missing(text) or looks_like_number(text) or looks_like_date(text))


def find_blocks(grid: Grid) -> list[Block]:
    """`grid` has no blank rows; a jump in its line numbers is a break."""
    if grid.exact:
        return [Block(0, [], False, list(range(1, len(grid.rows))))]
    return _Scanner(grid).blocks()


class _Scanner:
    def __init__(self, grid: Grid) -> None:
        self.rows, self.lines = grid.rows, grid.lines
        self.sizes = [len(row) - row.count("") for row in grid.rows]
        self.narrowest = min(2, max(self.sizes))
        steps = [after - before for before, after in zip(self.lines[:_AHEAD], self.lines[1:], strict=False)]
        self.spacing = min(steps, default=1)
        self.known: dict[str, bool] = {}
        self.pending: list[int] = []

    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        at = 0
        while at < len(self.rows):
            block, start = self._open(at, blocks[-1] if blocks else None)
            if block is None:
                break
            at = self._fill(block, start)
            if block.body or not (blocks or at < len(self.rows)):
                blocks.append(block)
            else:  # a lone row is a remark on the next table, or the last
                self.pending = [*block.above, block.header, *block.skipped]
        if blocks:
            blocks[-1].below = [*self.pending, *range(at, len(self.rows))]
        return blocks

    def _filled(self, at: int) -> list[str]:
        return [cell for cell in self.rows[at] if cell]

    def _key(self, at: int) -> str:
        return next(filter(None, self.rows[at])).casefold()

    def _is_figure(self, text: str) -> bool:
        if text not in self.known:
            self.known[text] = is_figure(text)
        return self.known[text]

    def _has_figure(self, at: int) -> bool:
        return any(map(self._is_figure, reversed(self.rows[at]))) and not self._key(at).endswith(":")

    def _after_break(self, at: int) -> bool:
        return at > 0 and self.lines[at] - self.lines[at - 1] > self.spacing

    def _width_from(self, at: int) -> float:
        sizes = [size for size in self.sizes[at : at + _AHEAD] if size >= self.narrowest]
        return median(sizes[len(sizes) // 3 :]) if sizes else self.narrowest

    def _is_remark(self, at: int, width: float) -> bool:
        if self.sizes[at] >= width > 2:
            return False
        first = next(filter(None, self.rows[at]))
        if _LABELLED_REMARK.match(first):
            return True
        wordy = len(first.split()) > 2 and self.sizes[at] <= max(1, width / 2)
        return self.sizes[at] < width and (wordy or bool(_REMARK.match(first))) and not self._is_figure(first)

    def _is_wide(self, at: int, width: float) -> bool:
        return self.sizes[at] >= self.narrowest and 2 * self.sizes[at] > width and not self._is_remark(at, width)

    def _open(self, at: int, previous: Block | None) -> tuple[Block | None, int]:
        """The next table's header and what stands above it, and the row at which its body may start."""
        wide = (row for row in range(at, len(self.rows)) if self._is_wide(row, self._width_from(row)))
        first = next((row for row in wide if self._has_figure(row)), None)
        if first is None:  # a table of text alone
            first = next((row for row in range(at, len(self.rows)) if self._is_wide(row, self._width_from(row))), None)
            if first is None or previous:
                return None, at
        width = self._width_from(first)
        sample = [cell for row in range(first, min(first + 8, len(self.rows))) for cell in self._filled(row)[1:]]
        numeric = sum(map(self._is_figure, sample)) >= 0.7 * len(sample) > 0
        numeric = numeric and self._has_figure(first)
        names = [row for row in range(at, first) if self._could_head(row, first, width)]
        if names and numeric:
            header = max(names, key=lambda row: (len(set(self._filled(row)[-int(width - 1) or -1 :])), row))
            if self._heads_with_numbers(first, header):
                header = first
        elif names:
            header = max(names, key=lambda row: (self.sizes[row], -row))
        elif previous and self._continues(previous, first):
            header = previous.header
        else:
            header = first
        start = header + 1 if header == first or (not numeric and header >= at) else first
        while start - 1 > max(header, at - 1) and self._has_figure(start - 1) and self._is_short_row(start - 1, first):
            start -= 1
        above, self.pending = [*self.pending, *(row for row in range(at, start) if row != header)], []
        return Block(header, above, numeric), start

    def _could_head(self, at: int, first: int, width: float) -> bool:
        """Wide enough, and not a title that its commas have cut up: a header reaches the last columns."""
        reach = [max(k for k, cell in enumerate(self.rows[row]) if cell) for row in (at, first)]
        return self._is_wide(at, width) and (reach[0] >= reach[1] or self.sizes[at] >= max(3, 0.75 * width))

    def _heads_with_numbers(self, first: int, header: int) -> bool:
        """Tenors under one merged word, or a header with a figure or two among its names."""
        cells = self._filled(first)[1:]
        merged = len(set(self._filled(header)[1:])) == 1 and self.sizes[header] > 3
        caption = self._filled(header)[-1].strip("()[]").lower() in ("%", "bp", "bps", "percent")
        return (merged and not caption) or 2 * sum(map(self._is_figure, cells)) < len(cells) >= self.sizes[header] - 1

    def _is_short_row(self, at: int, first: int) -> bool:
        """A row at the top of the body with most of its cells blank, as in a history that gained columns."""
        label, model = self._filled(at)[0], self._filled(first)[0]
        alike = self._is_figure(label) == self._is_figure(model) and self.rows[at].index(label) <= self.rows[
            first
        ].index(model)
        return alike and not self._is_remark(at, self.sizes[first])

    def _continues(self, previous: Block, at: int) -> bool:
        return bool(previous.body) and self._key(at) == self._key(previous.body[0])

    def _fill(self, block: Block, at: int) -> int:
        """Add rows to the body, and return the first row that is not part of this table."""
        width, header = self.sizes[block.header], self.rows[block.header]
        aside: list[int] = []
        for row in range(at, len(self.rows)):
            broken = bool(aside) or self._after_break(row)
            figure = self._has_figure(row)
            if self.rows[row] == header and (not figure or not self._is_figure(self._key(row))):
                aside.append(row)
            elif figure and not broken and self.sizes[row] >= width > 2:
                block.body.append(row)
            elif self._is_aside(block, row, figure, broken):
                aside.append(row)
            elif self._starts_table(block, row, figure, broken, aside):
                return aside[0] if aside else row
            else:
                block.skipped += aside
                block.body.append(row)
                aside = []
        return aside[0] if aside else len(self.rows)

    def _is_aside(self, block: Block, at: int, figure: bool, broken: bool) -> bool:
        width = max(self.sizes[block.header], self.narrowest)
        if self._is_remark(at, width):
            return True
        if self.sizes[at] == 1 < self.narrowest and not figure:
            return block.numeric or (broken and len(self._key(at).split()) > 1)
        return block.numeric and not figure and 2 * self.sizes[at] <= width

    def _starts_table(self, block: Block, at: int, figure: bool, broken: bool, aside: list[int]) -> bool:
        if not figure:
            if block.numeric:
                return broken or (len(set(self._filled(at))) == self.sizes[at] and at + 1 < len(self.rows))
            return broken and self._is_reshaped(block, at)
        if not broken:
            return False
        if block.numeric and self._continues(block, at) and self._key(block.body[-1]) != self._key(at):
            return True
        new_header = block.numeric and self._key(at) == self._key(block.header) and not self._is_figure(self._key(at))
        return new_header or (
            block.numeric and self._is_reshaped(block, at) and self._after_break(aside[0] if aside else at)
        )

    def _is_reshaped(self, block: Block, at: int) -> bool:
        """Whether the rows from here on have a width of their own."""
        last = block.body[-1] if block.body else block.header
        ahead = self.sizes[at : at + 3]
        known = (self.sizes[last], self.sizes[block.header])
        return len(ahead) > 1 and all(abs(size - own) > (own > 4) for size in ahead for own in known)
