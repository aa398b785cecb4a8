"""Which files make up a recording."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path

from emgnet.core.errors import EmgnetError
from emgnet.data.names import canonical, natural
from emgnet.data.reading.layouts import Parts
from emgnet.data.reading.pattern import compile_pattern
from emgnet.data.sources import DataFile


def by_recording(sources: Iterable[DataFile], pattern: str | None) -> list[Parts]:
    """Group files into recordings. Paths that differ only in `{channel}` are one recording."""
    regex = compile_pattern(pattern or "*")
    if "channel" not in regex.groupindex:
        return list(sources)
    found: dict[str, dict[str, DataFile]] = {}
    for source in sources:
        if match := regex.search(name := unicodedata.normalize("NFC", source.name)):
            around = name.split("/")
            at = name.count("/", 0, match.start("channel"))
            tail = [part.replace(match["channel"], "") for part in around[at + 1 :]]
            key = name[: match.start("channel")] + name[match.end("channel") :].split("/")[0]
            repeated = (pattern or "").lower().count("{channel}") > 1
            key = "/".join([key, *(tail if repeated else around[at + 1 :])])
            channel = match["channel"]
            channel = canonical(channel) if channel.isdecimal() else channel
            found.setdefault(key, {}).setdefault(channel, source)
    return [dict(sorted(own.items(), key=lambda item: natural(item[0]))) for own in found.values()]


def at_path(path: Path) -> Parts:
    """The file at a path or, if it holds `{channel}`, the file of each channel."""
    text = path.as_posix()
    if "{channel}" not in text or path.exists():
        return DataFile.of(path)
    depth = next(i for i, part in enumerate(path.parts) if "{channel}" in part)
    folder, rest = Path(*path.parts[:depth]), path.parts[depth:]
    paths = sorted(p for p in folder.glob("/".join("*" * len(rest))) if p.is_file())
    files = [DataFile.of(p, p.relative_to(folder).as_posix()) for p in paths if p.name[0] != "."]
    if len(found := by_recording(files, "/".join(rest))) != 1:
        raise EmgnetError(f"{path} matches {len(found)} recordings, and not one. Check the path.")
    return found[0]
