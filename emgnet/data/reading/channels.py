"""Guessing which columns are EMG, from all the files of a subject together."""

from collections import defaultdict

import numpy as np

from emgnet.data.reading.roles import EMG, FLAT
from emgnet.data.reading.signal_file import SignalFile


def guess_together(files: list[SignalFile]) -> None:
    """Set each file's `channels` to the columns that the files together show to be EMG.

    A column is EMG if it looks so in any file, or is the same constant in all (a dead channel). One
    that is constant in each file but differs between them is a label.
    """
    signals = {column.key for file in files for column, role in file.roles.items() if role == EMG}
    levels = defaultdict(list)
    for file in files:
        for column in (column for column, role in file.roles.items() if role in (EMG, FLAT)):
            if file.roles[column] == FLAT or np.ptp(column.values) == 0:
                levels[column.key].append(float(np.nanmax(column.values)))
    for key, own in levels.items():
        if len(own) == len(files):
            signals = signals | {key} if len(set(own)) == 1 else signals - {key}
    for file in files:
        file.channels = file.guessed = [c for c in file.table.columns if c.key in signals]
