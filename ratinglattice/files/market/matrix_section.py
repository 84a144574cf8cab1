"""One agency's migration in a market file."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from lattice.errors import InputError
from lattice.ratings.migration import Migration
from ratinglattice.files.market.matrices.choice import parse_period
from ratinglattice.files.market.matrices.names import live
from ratinglattice.files.market.matrices.saved import saved_migration
from ratinglattice.files.market.matrices.units import Cleaning
from ratinglattice.files.market.matrix import HistoryGivenError, finished, read_matrix, written_migration
from ratinglattice.files.toml import Date, Rate, Section, resolve_source

if TYPE_CHECKING:
    from lattice.ratings.estimation.estimate import Estimate

_SOURCES = ("file", "history", "matrix", "generator")
_OF_A_HISTORY = ("agency", "start", "end", "columns", "day_first")
_OF_A_FILE = ("sheet", "table", "encoding", "decimal")
_OF_A_MATRIX = ("method", "withdrawals", "shortfall", "default", "ignore", "transposed")

_Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class MatrixSection(Section):
    """One agency's migration: a `file`, a `history` of ratings, or a `matrix` or `generator` written out.

    Attributes
    ----------
    file : a table of probabilities, counts or intensities, or the saved JSON of `matrix` or `estimate`.
    history : a table of rating actions to estimate the migration from. `file` may name one too.
    matrix : rows of probabilities, best first and default last; the row of default is optional.
    generator : the same for intensities a year.
    ratings : names for an unlabelled matrix, or the order of your own labels; by default the market's.
    period : the matrix's horizon, in years or as "6m"; by default what the file says, or 1.
    method : how the generator is found: "weighted", "diagonal", "quasi-optimisation", "jlt" or, for counts, "em".
        For a history it is the estimator: "duration", "cohort", "aalen-johansen" or "em".
    unit : "%", "fraction", "bp" or "counts", where the row sums do not tell.
    withdrawals : where withdrawn issuers go: "pro-rata", "stay", "survive", "downgrade" or "default".
    shortfall : what rows lack of 100%: "withdrawn" or "default".
    default : the label of default, if it is an unusual one.
    ignore : labels of rows and columns to leave out.
    transposed : true if the columns are the starting ratings; by default the figures tell.
    smooth : true, or a strength: opens every move, and puts default curves in order.
    scale : "letters", "notches", "all-notches" or a list of ratings, to bring the matrix onto.
    sheet : a workbook's sheet, by name or number.
    table : one of several tables, by number or title.
    encoding : of a text file, such as "cp1252".
    decimal : the decimal mark, "." or ",".
    agency : the one agency of a history to use; by default that of the section, or else all pooled.
    start : the first day of a history that is observed.
    end : the last day of a history that is observed.
    columns : a history's unusual headings, as { issuer = "Firm" }.
    day_first : how to read 01/02/2024 in a history, where no other date tells.
    """

    file: Any = None  # a path, or from Python a DataFrame or a Migration
    history: Any = None
    matrix: list[list[Rate]] | None = None
    generator: list[list[Rate]] | None = None
    ratings: list[_Label] | None = None
    period: Annotated[float, BeforeValidator(lambda value: parse_period(value))] | None = None
    method: str | None = None
    unit: str | None = None
    withdrawals: str = "pro-rata"
    shortfall: str | None = None
    default: _Label | None = None
    ignore: list[_Label] = []  # noqa: RUF012 (pydantic copies defaults)
    transposed: bool | None = None
    smooth: bool | float = False
    scale: str | list[str] | None = None
    sheet: str | int | None = None
    table: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    agency: str | None = None
    start: Date | None = None
    end: Date | None = None
    columns: dict[str, str] | None = None
    day_first: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_objects(cls, data: Any) -> Any:
        """A DataFrame or a Migration keeps its labels, whether it stands for the section or for its matrix."""
        if _is_object(data):
            return {"file": data}
        if isinstance(data, dict) and "file" not in data:
            return {"file" if key in _SOURCES[2:] and _is_object(value) else key: value for key, value in data.items()}
        return data

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        given = [key for key in _SOURCES if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} are both given; keep one")
        for key, value in self._options("file", "history").items():
            if not (value is None or isinstance(value, str | os.PathLike) or _is_object(value)):
                raise InputError(f"{key} is {value!r:.40}; give a path in quotes")
        if self.matrix is not None or self.generator is not None:
            self._refuse((*_OF_A_FILE, *_OF_A_HISTORY), "applies only to a file")
        if self.generator is not None:
            self._refuse(_OF_A_MATRIX, "applies to a matrix of probabilities, not to a generator")
        if self.generator is not None and not math.isclose(self.period or 1, 1):
            raise InputError("a generator holds intensities a year, and has no period; remove period")
        if isinstance(self.file, Migration):
            keys = (*_OF_A_FILE, *_OF_A_MATRIX, *_OF_A_HISTORY, "period", "unit")
            self._refuse(keys, "does not apply to a finished Migration")
        return self

    def _refuse(self, keys: Sequence[str], reason: str) -> None:
        for key in keys:
            if key in self.model_fields_set:
                raise InputError(f"{key} {reason}; remove it")

    def _options(self, *keys: str) -> dict[str, Any]:
        return {key: getattr(self, key) for key in keys}

    def build(
        self, folder: Path, ratings: Sequence[str] | None = None, measure: str = "historical", agency: str | None = None
    ) -> Migration:
        """The migration. `ratings` are the market's: they name an unlabelled matrix, and are the result's scale."""
        names = self.ratings or ratings
        scale = self.scale or (ratings if self.ratings else None)
        if isinstance(self.file, Migration):
            if measure not in ("historical", self.file.measure):
                raise InputError(f'measure is "{measure}", but the Migration is {self.file.measure}; remove measure')
            return finished(self.file, self.file.source, names, self.smooth, scale)
        source = resolve_source(folder, self.named_source)
        maybe_matrix = self.file is not None and self.model_fields_set.isdisjoint(_OF_A_HISTORY)
        if maybe_matrix or saved_migration(source, measure):
            self._refuse(_OF_A_HISTORY, "does not apply to a saved estimate")
            options = self._options(*_OF_A_FILE, *_OF_A_MATRIX, "period", "unit", "smooth")
            with suppress(HistoryGivenError):
                return read_matrix(source, ratings=names, scale=scale, measure=measure, **options)
        if source is not None:
            if measure != "historical":
                raise InputError("a history gives the historical migration; remove measure")
            found = self.estimate(folder, names, self.agency or agency).migration
            return finished(found, found.source, None, self.smooth, scale or names)
        rows = self.matrix if self.generator is None else self.generator
        if rows is None:
            raise InputError('the migration is missing; add file = "...", matrix = [[...]] or generator = [[...]]')
        key = "matrix" if self.generator is None else "generator"
        cleaning = Cleaning(self.unit, self.withdrawals, self.shortfall, typed=key)
        options = self._options("method", "default", "ignore", "transposed")
        migration = written_migration(rows, names, cleaning, self.period or 1.0, measure=measure, **options)
        return finished(migration, ".".join(filter(None, ("migration", agency, key))), names, self.smooth, scale)

    @property
    def named_source(self) -> Any:
        """The file or history, if there is one."""
        return self.file if self.history is None else self.history

    def estimate(self, folder: Path, names: Sequence[str] | None, agency: str | None) -> Estimate:
        """What the section's history says of one agency, or of all."""
        from ratinglattice.files.histories.estimation import estimate

        self._refuse(("unit", "withdrawals", "shortfall", "ignore", "transposed", "decimal"), "is not for a history")
        return estimate(
            resolve_source(folder, self.named_source),
            method=self.method or "duration",
            period=self.period or 1.0,
            agency=agency,
            scale=self.scale or (live(names) if names else None),
            **self._options("start", "end", "columns", "day_first", "default", "sheet", "table", "encoding"),
        )


def _is_object(value: object) -> bool:
    return isinstance(value, Migration) or hasattr(value, "columns")
