"""A book's results as CSV, JSON or a workbook, written a block of rows at a time."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from lattice.deferred import pd
from lattice.errors import InputError
from products.books.valuation import totals
from ratinglattice.files.writing import atomically, check_target, csv_text, write_workbook

_BLOCK = 5000


def check_output(path: Path, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse, before the work starts, a file that cannot or must not be written."""
    if path.suffix.lower() not in (".csv", ".json", ".xlsx"):
        raise InputError(f"{path}: the name does not tell the format; end it with .csv, .json or .xlsx")
    check_target(path, inputs)


def save_results(results: pd.DataFrame, path: Path) -> None:
    form = path.suffix.lower()
    with atomically(path) as scratch:
        if form == ".xlsx":
            write_workbook(results, scratch, "book")
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                (write_csv if form == ".csv" else write_json)(results, file)


def write_csv(results: pd.DataFrame, file: TextIO) -> None:
    for number, block in enumerate(_blocks(results)):
        file.write(csv_text(block, header=number == 0))


def write_json(results: pd.DataFrame, file: TextIO) -> None:
    """{"engine", "errors", "totals", "results"}, with one position a line."""
    errors = int(results["error"].notna().sum())
    sums = {name: _null(total) for name, total in totals(results).items()}
    head = json.dumps({"engine": results.attrs["engine"], "errors": errors, "totals": sums})
    file.write(f'{head[:-1]}, "results": [')
    names, separator = list(results.columns), "\n"
    for block in _blocks(results):
        for row in block.to_numpy(dtype=object).tolist():
            file.write(separator + json.dumps(dict(zip(names, map(_null, row), strict=True))))
            separator = ",\n"
    file.write("\n]}\n")


def _null(value: Any) -> Any:
    return value if value == value else None


def _blocks(results: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (results.iloc[at : at + _BLOCK] for at in range(0, len(results), _BLOCK))
