"""Rearranging tables so that each row is a sample, and each column a channel."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from emgnet.core.errors import EmgnetError, listing
from emgnet.data.reading.clock import is_clock_text, time_values
from emgnet.data.reading.formats import read_table
from emgnet.data.reading.roles import (
    COUNTER,
    EMG,
    FLAT,
    LABEL,
    TARGET,
    TIME,
    assign_roles,
    emg_columns,
)
from emgnet.data.reading.table import Column, Reading, Table, option
from emgnet.data.reading.targets import Target, find_targets
from emgnet.data.sources import DataFile

Parts = DataFile | Mapping[str, DataFile]  # a recording's file, or each channel's by name

_MIN_PACKED_COLUMNS = 16  # with fewer, a row is not suspected of holding several samples
_MIN_TRIAL_COLUMNS = 32  # with fewer, a row is not suspected of being a whole trial
_ROWS_LOOKED_AT = 2000
_CHANNEL_WORD = r"(?<![a-z])(ch|chan|channel|electrode|sensor|muscle)[_\- ]?(\d+)"


def arranged(
    parts: Parts, reading: Reading, targets: Sequence[str] = ()
) -> tuple[Table, list[str] | None, list[Target]]:
    """Read a recording's file or files into a table with a row for each sample.

    Returns the table, the names of the channels still to be picked from it (None to guess them),
    and the columns of `targets`.
    """
    if not isinstance(parts, DataFile):
        each = reading.replace(channels=None)
        tables = {name: arranged(part, each)[0] for name, part in parts.items()}
        table = join_channels(tables, str(first_of(parts)))
        return table, reading.channels, find_targets(table, targets)
    table, chosen = read_table(parts, reading), reading.channels
    for column in (column for column in table.columns if reading.excludes(column.name)):
        column.role = TARGET
    found = find_targets(table, targets)
    if reading.trial_axis_given and any(target.table is table for target in found):
        raise EmgnetError(
            f"{table.source} holds trials of one channel, by {option('axes')}, so no column is a "
            f"target. Put the targets in a second file, with a row for each sample, and set "
            f"{option('labels')}."
        )
    if reading.label_column:
        [table.label] = table.find([reading.label_column], "label_column")
    if reading.trial_axis_given and sum(c is not table.label for c in table.columns) > 1:
        fold_trials(table, reading.axes or [], table.label)
    if (count := reading.samples_per_row or 1) > 1:
        packed = emg_columns(assign_roles(table) | ({table.label: LABEL} if table.label else {}))
        if chosen and len(chosen) * count > len(packed) + count:  # they name all of a row's samples
            packed, chosen = (
                [c for c in table.find(chosen, "channels") if c is not table.label],
                None,
            )
        unpack_rows(table, packed, count)
    return table, chosen, found


def first_of(parts: Parts) -> DataFile:
    return parts if isinstance(parts, DataFile) else next(iter(parts.values()))


def unpack_rows(table: Table, packed: list[Column], count: int) -> None:
    """Give each of the `count` samples in a row of the `packed` columns a row of its own."""
    if not packed or len(packed) % count:
        raise EmgnetError(
            f"{table.source} has {len(packed)} columns of signal ({listing(c.name for c in packed)}"
            f"), which is no multiple of {option('samples_per_row')}, {count}. Correct that, or "
            f"name the label with {option('label_column')} or all the signal's columns with "
            f"{option('channels')}."
        )
    order = np.arange(len(packed)).reshape(count, -1).T
    if _is_by_channel(packed, count):
        order = np.arange(len(packed)).reshape(-1, count)
        table.notes.append(
            f"{table.source}: a row is read as {count} samples of each channel in turn."
        )
    roles, heads = assign_roles(table), [packed[own[0]] for own in order]
    for column in (column for column in table.columns if column not in packed):
        role = roles[column]
        if role == TIME and len(column.values) > 1:
            column.unit = "s" if is_clock_text(column) else column.unit
            times = time_values(column)
            steps = np.diff(times)
            steps = np.append(steps, usual := np.nanmedian(steps))
            steps[np.isnan(steps) | (steps < 0)] = usual
            spread = times[:, None] + steps[:, None] * np.arange(count) / count
            column.values, column.words = spread.ravel(), None
        else:
            column.values = column.values.repeat(count)
            column.words = None if column.words is None else column.words.repeat(count)
            if role == COUNTER:
                column.values = column.values * count + np.arange(len(column.values)) % count
        column.role = {EMG: "not chosen", FLAT: LABEL}.get(role, role)
    for head, own in zip(heads, order, strict=True):
        head.values = np.stack([packed[i].values for i in own], 1).ravel()
        head.words, head.role = None, EMG
    table.columns = [c for c in table.columns if c in heads or c not in packed]
    table.lines = None if table.lines is None else table.lines.repeat(count)
    table.breaks = [row * count for row in table.breaks]
    table.torn = [row * count + i for row in table.torn for i in range(count)]


def _is_by_channel(packed: list[Column], count: int) -> bool:
    """Whether a row has all samples of one channel, then all of the next.

    The columns' names decide or, failing that, their standard deviations.
    """
    if count in (1, len(packed)):
        return False
    named = [re.search(_CHANNEL_WORD, column.key) for column in packed]
    numbers = [match[2] for match in named if match]
    if len(numbers) == len(packed) and len(set(numbers)) * count == len(packed):
        return numbers[0] == numbers[1]
    levels = _levels(packed)
    return bool(2 * _spread(levels.reshape(-1, count).T) < _spread(levels.reshape(count, -1)))


def _first_rows(columns: list[Column]) -> np.ndarray:
    """The table's first rows as a `(columns, rows)` array, without rows that lack a value."""
    rows = min(_ROWS_LOOKED_AT, *(len(column.values) for column in columns))
    values = np.array([column.values[:rows] for column in columns], float)
    return np.asarray(values[:, np.isfinite(values).all(0)])


def _levels(columns: list[Column]) -> np.ndarray:
    """The logarithm of each column's standard deviation."""
    values = _first_rows(columns)
    return np.log(values.std(1) + 1e-30) if values.size else np.zeros(len(columns))


def _spread(levels: np.ndarray) -> float:
    """The standard deviation between the rows of `levels`, pooled over its columns."""
    return float(np.sqrt(levels.var(0, ddof=1).mean()))


def _time_runs_down(columns: list[Column]) -> bool:
    """Whether a value is closer to the one below it than to the one beside it.

    That holds where columns are channels, even the similar channels of a grid.
    """
    values = _first_rows(columns)
    if values.shape[1] < 2:
        return False
    beside, below = (np.abs(np.diff(values, axis=axis)).mean() for axis in (0, 1))
    return bool(below < 0.8 * beside)


def layout_hint(table: Table, channels: list[Column]) -> str:
    """Advice for the user if the columns seem to be successive samples, not channels; or "".

    Columns of one channel's samples have the same standard deviation, as far as chance allows.
    Different electrodes do not.
    """
    if (
        len(channels) < _MIN_PACKED_COLUMNS
        or table.breaks
        or any(column.role for column in channels)
    ):
        return ""
    levels, rows = _levels(channels), len(channels[0].values)
    chance = min(0.25, 2.5 / np.sqrt(min(rows, _ROWS_LOOKED_AT)))
    start = f"{table.source} is read as {len(channels)} channels, but"
    for width in (n for n in range(2, len(levels) // 2 + 1) if len(levels) % n == 0):
        count = len(levels) // width
        for folded in (levels.reshape(count, width), levels.reshape(width, count).T):
            if (within := _spread(folded)) < chance and levels.std() > 3 * within:
                return (
                    f"{start} they look like {count} successive samples of {width} channels. If "
                    f"so, set {option('samples_per_row')} to {count}."
                )
    alike = levels.std() < chance / 2 or len(levels) > rows
    if len(levels) >= _MIN_TRIAL_COLUMNS and alike and not _time_runs_down(channels):
        return (
            f"{start} they look like successive samples. If a row is a trial of one channel, set "
            f"{option('axes')} to trials,time, and if each channel has its file, put {{channel}} "
            f"in {option('pattern')}. If a row holds several samples of all channels, set "
            f"{option('samples_per_row')}."
        )
    return ""


def channel_files_hint(names: list[str]) -> str:
    """Advice to use `{channel}` if some paths differ only in a channel's number; or ""."""
    blanked = Counter(re.sub(_CHANNEL_WORD, r"\1", name.casefold()) for name in set(names))
    alike = [n for n in names if blanked[re.sub(_CHANNEL_WORD, r"\1", n.casefold())] > 1]
    return (
        f"If {listing(alike[:2])} are channels of one recording, put {{channel}} in the place of "
        f"their number in {option('pattern')}."
    ) * bool(alike)


def fold_trials(table: Table, axes: list[str], label: Column | None) -> None:
    """Make one channel of a table whose rows, or whose columns, are trials."""
    columns = [column for column in table.columns if column is not label and column.length]
    if axes[0] == "time":
        roles = assign_roles(table)
        trials = [c.values[: c.length] for c in columns if roles[c] in (EMG, FLAT)]
        label = None
    else:
        columns = _sample_columns(columns)
        matrix = np.array([column.values for column in columns]).T
        ends = [len(row) - int(np.isfinite(row)[::-1].argmax()) for row in matrix]
        trials = [row[:end] for row, end in zip(matrix, ends, strict=True)]
    if not columns or not trials:
        raise EmgnetError(f"{table.source} has no rows of numbers. Check {option('axes')}.")
    lengths = [len(trial) for trial in trials]
    table.columns = [Column("1", np.concatenate(trials), role=EMG)]
    if label:
        label.values, label.role = label.values.repeat(lengths), LABEL
        label.words = None if label.words is None else label.words.repeat(lengths)
        label.name = "label" if label.key == "1" else label.name
        table.columns.append(label)
    table.label, table.lines, table.torn = label, None, []
    table.breaks = np.cumsum(lengths)[:-1].tolist()
    table.notes.append(f"{table.source} is read as {len(trials)} trials of {lengths[0]} samples.")


def _sample_columns(columns: list[Column]) -> list[Column]:
    """The columns that hold samples, in a table with a row for each trial.

    They are named alike. A column at either end that counts or labels the rows is left out.
    """
    stems = {column: re.sub(r"[-\d.\s]+", "", column.key) for column in columns}
    usual = Counter(stems.values()).most_common(1)[0][0] if columns else ""
    kept = [c for c in columns if stems[c] == usual and np.isfinite(c.values).any()]
    for end, inner in ((0, 1), (-1, -2)):
        if len(kept) > 2 and len(values := kept[end].values) > 8:
            changes, beside = (np.count_nonzero(np.diff(kept[i].values)) for i in (end, inner))
            if (np.diff(values) == 1).all() or 4 * changes < beside:
                kept.pop(end)
    return kept


def join_channels(tables: Mapping[str, Table], source: str) -> Table:
    """One table from a file for each channel. Times and labels are those of the first."""
    first = next(iter(tables.values()))
    joined: list[Column] = []
    for name, table in tables.items():
        roles = assign_roles(table) | ({table.label: LABEL} if table.label else {})
        own = emg_columns(roles)
        if not own:
            raise EmgnetError(f"{table.source} has no column that looks like EMG. Replace it.")
        if table is first:
            others, samples = [c for c in table.columns if c not in own], len(own[0].values)
            for column in others:
                column.role = LABEL if roles[column] == FLAT else roles[column]
        if len(own[0].values) != samples or table.breaks != first.breaks:
            raise EmgnetError(
                f"{table.source} has {len(own[0].values)} samples in {len(table.breaks) + 1} "
                f"trials or blocks, but {first.source} has {samples} in {len(first.breaks) + 1}. "
                "The channels of a recording must be equally long: cut them to the same samples."
            )
        if len(own) >= _MIN_TRIAL_COLUMNS or (len(own) > 1 and "a row for each" in table.format):
            raise EmgnetError(
                f"{table.source} should hold one channel, but has {len(own)} series. If its rows "
                f"are trials, set {option('axes')} to trials,time; if its columns, to time,trials."
            )
        for column in own:
            column.name = name if len(own) == 1 else f"{name} {column.name}"
            column.role, column.rate_hz = EMG, column.rate_hz or table.rate_hz
        joined += own
    for column in (c for c in others if c.key in {channel.key for channel in joined}):
        column.name = f"column {column.name}"
    first.notes = [note.replace(first.source, source) for note in first.notes]
    first.source, first.columns = source, [*joined, *others]
    first.torn = sorted({row for table in tables.values() for row in table.torn})
    return first
