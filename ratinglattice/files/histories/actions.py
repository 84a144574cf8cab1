"""From the columns of a rating history to clean actions. Every row that is set aside is counted and reported."""

from __future__ import annotations

import datetime
import re

import numpy as np

from lattice.arrays import Bools, Ints
from lattice.display import first_few
from lattice.errors import InputError, note, suggest, warn
from lattice.ratings.estimation.history import OUTLOOK_GROUPS, YEAR, RatingHistory, date_text, days_after
from lattice.ratings.issuer import agency_named
from lattice.ratings.labels import outlook_named, split_mark
from lattice.ratings.scale import Scale
from ratinglattice.files.histories.columns import CodedColumn, HistoryColumns
from ratinglattice.files.histories.labels import JUNK, read_states
from ratinglattice.files.tables import is_missing, looks_like_date, option, unused
from ratinglattice.files.tables.dates import parse_dates

_NONE = OUTLOOK_GROUPS.index("none")
_NO_OUTLOOK = re.compile(r"(?i)no|none|nm|false|0|not on watch|no outlook|nr|wr|withdrawn|rwr")
_ORIGIN = 10_957  # 2000-01-01
_EARLIEST, _LATEST = np.datetime64("1850-01-01"), np.datetime64("2200-01-01")


def clean_history(
    columns: HistoryColumns,
    *,
    agency: str | None,
    start: datetime.date | None,
    end: datetime.date | None,
    scale: Scale | None,
    default: str | None,
    day_first: bool | None,
) -> tuple[RatingHistory, dict[str, int]]:
    """The history, and the numbers of rows that were read and that were set aside for each reason."""
    source, roles = columns.source, columns.by_role
    agencies, rater = _agencies(columns)
    kept = _of_agency(columns, agencies, rater, agency)
    tally = {"rows": len(kept), "other_agencies": int(np.count_nonzero(~kept))}

    day, dated = _days(columns, day_first)
    rating = roles["rating"]
    scale, states = read_states(
        rating.texts, np.bincount(rating.codes[kept], minlength=len(rating.texts)), scale, default
    )
    state = rating.lookup(states)
    issuer = _numbered(roles["issuer"], [" ".join(text.casefold().split()) for text in roles["issuer"].texts])[1]
    series = issuer * len(agencies) + rater
    named = roles["issuer"].lookup([bool(text) for text in roles["issuer"].texts])
    kept &= named | dated | (state != JUNK)  # a blank line is no row
    outlook = _outlooks(columns)
    bare = kept & dated & (outlook != _NONE) & rating.lookup([not text for text in rating.texts])
    if bare.any():
        _carry_ratings(
            state, bare, _in_order(np.flatnonzero(bare | (kept & dated & (state != JUNK))), series, day), series
        )
    tally["junk"] = 0
    for role, sound in (("issuer", named), ("date", dated), ("rating", state != JUNK)):
        tally["junk"] += _report_junk(columns, role, kept & ~sound, int(np.count_nonzero(kept)))
        kept &= sound

    first, last = _observed(source, day[kept], start, end)
    tally["after_end"] = int(np.count_nonzero(kept & (day > last)))
    rows = _in_order(np.flatnonzero(kept & (day <= last)), series, day)
    rows, tally["duplicates"], tally["conflicts"] = _one_a_day(columns, rows, [issuer, rater, day], [state, outlook])
    history = RatingHistory(scale, agencies, issuer, rater, day, state, outlook, first, last).where(rows)
    tally["withdrawals"] = _report_exits(source, history)
    return history, tally


def _numbered(column: CodedColumn, names: list[str]) -> tuple[tuple[str, ...], Ints]:
    """The distinct names that a column's texts stand for, and each row's number among them."""
    numbers: dict[str, int] = {}
    codes = column.lookup([numbers.setdefault(name, len(numbers)) for name in names])
    return tuple(numbers), codes


def _agencies(columns: HistoryColumns) -> tuple[tuple[str, ...], Ints]:
    if "agency" not in columns.by_role:
        return ("rating",), np.zeros(len(columns.lines), dtype=np.intp)
    column = columns.by_role["agency"]
    return _numbered(column, [agency_named(text) or text.replace("/", " ") or "unnamed" for text in column.texts])


def _of_agency(columns: HistoryColumns, agencies: tuple[str, ...], rater: Ints, wanted: str | None) -> Bools:
    if wanted is None or "agency" not in columns.by_role:
        if wanted is not None:
            warn(f"{columns.source}: no column names the agency, so every action is taken as that of '{wanted}'")
        elif len(agencies) > 1:
            note(
                f"{columns.source}: the agencies {', '.join(agencies[:8])} are pooled, each as a series of its own; "
                f"{option('agency', agencies[0])} takes one"
            )
        return np.ones(len(rater), dtype=bool)
    key = (agency_named(wanted) or wanted).casefold()
    found = [at for at, name in enumerate(agencies) if name.casefold() == key]
    found = found or [at for at, name in enumerate(agencies) if name.casefold().startswith(key)]
    if len(found) != 1:
        raise InputError(f"no one agency of the history is '{wanted}'; {suggest(wanted, agencies[:20])}")
    return np.asarray(rater == found[0])


def _days(columns: HistoryColumns, day_first: bool | None) -> tuple[Ints, Bools]:
    """Each row's day, and whether it has one."""
    column = columns.by_role["date"]
    texts = [re.sub(r"(?<=^\d{4}-\d\d-\d\d)[T ].*", "", text) for text in column.texts]
    if all(re.fullmatch(r"(\d{4})?", text) for text in texts):
        note(f"{columns.source}: the dates are years, and each is taken as its last day")
        texts = [text and f"{text}-12-31" for text in texts]
    elif all(re.fullmatch(r"(\d{1,3}(\.\d+)?)?", text) for text in texts):
        warn(f"{columns.source}: the dates are plain numbers, and are taken as years from {date_text(_ORIGIN)}")
        texts = [text and date_text(days_after(_ORIGIN, np.array([float(text)]))[0]) for text in texts]
    distinct, codes = _numbered(column, texts)
    sound = [text if _is_date(text) else "" for text in distinct]

    if day_first is not None and not any(re.match(r"\d\d?\W+\d\d?\W", text) for text in sound):
        unused(columns.source, "day_first", "no date can be read in two ways")

    def place(at: int) -> str:
        return f"{columns.row_word} {columns.lines[np.argmax(codes == at)]}"

    days = parse_dates(sound, day_first, place, lambda message: note(f"{columns.source}: {message}"))
    return days.astype(np.intp)[codes], ((days >= _EARLIEST) & (days < _LATEST))[codes]


def _is_date(text: str) -> bool:
    try:
        if text.replace(".", "", 1).isdigit() or text[4:5] == "-":  # these may be dates in form, yet name no day
            return not np.isnat(parse_dates([text], True, str, lambda _: None)[0])
    except InputError:
        return False
    return looks_like_date(text)


def _report_junk(columns: HistoryColumns, role: str, bad: Bools, rows: int) -> int:
    at = np.flatnonzero(bad)
    if 2 * len(at) > rows or not rows:
        raise InputError(
            f"most rows have no readable {role} in the column '{columns.by_role[role].heading}' "
            f"({columns.cite(role, at)}); correct them, or name another column with --column {role}=..."
        )
    if len(at):
        warn(f"{columns.source}: {_rows(len(at))} left out for an unreadable {role}: {columns.cite(role, at)}")
    return len(at)


def _rows(count: int) -> str:
    return f"{count:,} {'row is' if count == 1 else 'rows are'}"


def _observed(source: str, days: Ints, start: datetime.date | None, end: datetime.date | None) -> tuple[int, int]:
    """The first and last day of observation."""
    earliest, latest = int(days.min()), int(days.max())
    first, last = (
        own if given is None else int(np.datetime64(given).astype(int))
        for given, own in ((start, earliest), (end, latest))
    )
    if max(first, earliest) >= last:
        raise InputError(
            f"nothing is observed from {date_text(first)} to {date_text(last)}, as the actions run from "
            f"{date_text(earliest)} to {date_text(latest)}; give an end after both the start and the first action"
        )
    if end is None:
        note(f"{source}: ratings are taken to stand until the last action, {date_text(last)}; or set end (--end)")
    before = days[days < min(last, latest)] if end is None else days[days <= last]
    if len(days) > 100 and len(before) and last - before.max() > 2 * YEAR:
        warn(
            f"{source}: nothing happens from {date_text(before.max())} to the end, {date_text(last)}, and that time "
            "counts as years without a move; check the dates, or set end (--end)"
        )
    return first, last


def _outlooks(columns: HistoryColumns) -> Ints:
    """From a mark on the rating, overruled by a column of outlooks, and that by a column of watches."""
    rating = columns.by_role["rating"]
    outlook = rating.lookup([_group(split_mark(text)[1]) for text in rating.texts])
    for role, prefix in (("outlook", ""), ("watch", "watch ")):
        if column := columns.by_role.get(role):
            blank = [is_missing(text) or bool(_NO_OUTLOOK.fullmatch(text)) for text in column.texts]
            own = column.lookup(
                [_NONE if no else _group(prefix + text) for text, no in zip(column.texts, blank, strict=True)]
            )
            if len(unread := np.flatnonzero((own == _NONE) & ~column.lookup(blank))):
                warn(f"{columns.source}: {_rows(len(unread))} taken to have no {role}: {columns.cite(role, unread)}")
            outlook = np.where(own == _NONE, outlook, own)
    return np.asarray(outlook)


def _group(text: str) -> int:
    return OUTLOOK_GROUPS.index(outlook_named(text) or "none")


def _in_order(rows: Ints, series: Ints, day: Ints) -> Ints:
    """The rows by series and day. Within a day the file's order holds, backward if the file is newest first."""
    rows = rows[np.argsort(series[rows], kind="stable")]
    steps = np.diff(day[rows])[np.diff(series[rows]) == 0]
    rows = rows[::-1] if np.count_nonzero(steps < 0) > 3 * np.count_nonzero(steps > 0) else rows
    return rows[np.argsort(series[rows] * 2**20 + day[rows], kind="stable")]


def _carry_ratings(state: Ints, bare: Bools, rows: Ints, series: Ints) -> None:
    """Give each `bare` row, which has only an outlook, the rating that stood before it among the ordered `rows`."""
    earlier = rows[np.maximum.accumulate(np.where(bare[rows], 0, np.arange(len(rows))))]
    state[rows] = np.where(series[earlier] == series[rows], state[earlier], JUNK)


def _one_a_day(columns: HistoryColumns, rows: Ints, keys: list[Ints], values: list[Ints]) -> tuple[Ints, int, int]:
    """The last row of each series and day, with the numbers of mere repeats and of rows that it overrules."""
    same_day, same_value = (np.all([np.diff(part[rows]) == 0 for part in parts], axis=0) for parts in (keys, values))
    repeats, conflicts = rows[:-1][same_day & same_value], rows[:-1][same_day & ~same_value]
    for found, what in ((repeats, "duplicates"), (conflicts, "duplicates that a later action of that day overrules")):
        if len(found):
            lines = first_few(np.sort(columns.lines[found]).tolist(), 5)
            warn(f"{columns.source}: {_rows(len(found))} left out as {what} ({columns.row_word} {lines})")
    return rows[np.append(~same_day, True)], len(repeats), len(conflicts)


def _report_exits(source: str, history: RatingHistory) -> int:
    size, following = len(history.scale), ~history.opens[1:]
    withdrawn = int(np.count_nonzero(following & history.live[:-1] & (history.state[1:] > size)))
    if withdrawn:
        note(f"{source}: {withdrawn:,} withdrawals are treated as censoring: the series is not followed past them")
    else:
        note(f"{source}: no rating is ever withdrawn; if issuers left without a trace, moves are understated")
    if revived := np.count_nonzero(following & (history.state[:-1] == size) & history.live[1:]):
        note(f"{source}: {revived:,} ratings follow a default, and each is taken as a new issuer's")
    rated, defaulted = (np.unique(history.agency[rows]) for rows in (history.live, history.state == size))
    if not len(defaulted):
        warn(
            f"{source}: no issuer defaults, so nor can any in the estimate; default (--default) names an unusual label"
        )
    elif "moodys" in (history.agencies[at] for at in np.setdiff1d(rated, defaulted)):
        warn(f"{source}: Moody's has no rating for default, and none of its rows is one, so default is understated")
    return withdrawn
