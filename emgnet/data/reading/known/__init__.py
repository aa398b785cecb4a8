"""Text exports of particular devices and programs, recognised by their first lines."""

import re
from collections.abc import Callable

from emgnet.core.errors import EmgnetError
from emgnet.data.reading.document import Document
from emgnet.data.reading.known import amplifiers, boards, delsys, vicon
from emgnet.data.reading.table import Table

Reader = Callable[[Document], Table | None]

# Each format's name, a regex to look for in the first lines, and its reader. A reader returns None
# if the file turns out not to be of its format.
FORMATS: list[tuple[str, str, Reader]] = [
    ("Delsys Trigno Discover", r"Collection Length \(seconds\)|sensor mode: ", delsys.discover),
    ("Delsys EMGworks", r"^\W*Label: .*Sampling frequency|^\W*X ?\[s\]", delsys.emgworks),
    ("Delsys API", r"EMG \d+ ?\(\d{3,}[.,]\d+\)", delsys.api),
    ("Vicon Nexus", r"Frame\W+Sub Frame", vicon.vicon),
    ("LabChart", r"^\W*(Interval|ChannelTitle)=", amplifiers.labchart),
    ("BIOPAC text", r"sec/sample", amplifiers.biopac),
    ("Noraxon", r"time_units\W+begin_time|^\W*Time,s\W.*,[uµm]V", amplifiers.noraxon),
    ("Shimmer", r"[_ ](UN)?CAL\b|(EMG|EXG\d).CH\d.\d\dBIT", boards.shimmer),
    ("OpenBCI", r"^\W*%OpenBCI", boards.openbci),
    ("OpenSignals", r'OpenSignals Text|"column"+: ?\[', boards.opensignals),
    (
        "BrainFlow",
        r'^"?\d([^\t,; a-df-z\n]*[\t,; ]){13}.*\b[1-3](\D?\d{3}){3}\b|\dE\+09',
        boards.brainflow,
    ),
]
_SIGNATURES = [re.compile(pattern, re.MULTILINE | re.IGNORECASE) for _, pattern, _ in FORMATS]


def read_known(document: Document) -> Table | None:
    lines = enumerate(document.first[:200])
    top = "".join(
        line[:4000]
        for i, line in lines
        if i < 8 or line[0] not in "-0123456789" or "/" in line[:30]
    )
    for (name, _, reader), signature in zip(FORMATS, _SIGNATURES, strict=True):
        if signature.search(top) and (table := _tried(name, reader, document)):
            table.format = name
            return table
    return None


def _tried(name: str, reader: Reader, document: Document) -> Table | None:
    try:
        return reader(document)
    except IndexError:
        raise EmgnetError(
            f"{document.source} is {name}, with an incomplete header. Export it again."
        ) from None
