"""Two agencies' scales brought onto one, and the report of how."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from lattice.deferred import pd
from lattice.errors import collecting, located, report
from lattice.ratings.migration import Migration
from lattice.ratings.scale import Scale


@contextmanager
def attributed(agency: str) -> Iterator[set[str]]:
    """Say which agency the block's errors, warnings and notes are about, but for texts added to the set."""
    unchanged: set[str] = set()
    with collecting() as messages, located(agency):
        yield unchanged
    for message in messages:
        report(message if str(message) in unchanged else type(message)(f"{agency}: {message}"))


def reconciled(agency: str, margin: Migration, common: Scale) -> Migration:
    """One agency's migration on the common scale."""
    with attributed(agency):
        return margin.on_scale(common)


def mapping_table(common: Scale, scales: dict[str, Scale]) -> pd.DataFrame:
    """See `JointMigration.mapping`."""
    columns = {agency: _overlaps(common, own, agency) for agency, own in scales.items()}
    return pd.DataFrame(columns, index=pd.Index(common.labels, name="rating"))


def _overlaps(common: Scale, own: Scale, agency: str) -> list[str]:
    if own.spans is None or common.spans is None:
        return list(own.labels)
    ratings = list(zip(own.spelled(agency), own.spans, strict=True))
    return [
        ", ".join(label for label, (start, end) in ratings if first <= end and start <= last)
        for first, last in common.spans
    ]
