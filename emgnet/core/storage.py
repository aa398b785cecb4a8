"""Writing files atomically, so that a killed process leaves none half done; JSON and CSV."""

import csv
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from emgnet.core.errors import EmgnetError

# A cell that a spreadsheet would run as a formula, perhaps already escaped by apostrophes.
_FORMULA = re.compile(r"'*(?![-+]\d+(\.\d+)?$)[-+=@\t\r]")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which is renamed to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        if draft.is_dir() and path.is_dir():
            shutil.rmtree(path)
        os.replace(draft, path)
    finally:
        _remove(draft)


def remove_drafts(folder: Path) -> None:
    """Remove the temporary files of `replacing` that a killed process left under `folder`."""
    for draft in list(folder.rglob(".*.part")):
        _remove(draft)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
    numbers_on_one_line = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda m: "".join(m[0].split()), text)
    write_text(path, numbers_on_one_line + "\n")


def read_json(path: Path, newest_format: int, remedy: str) -> dict[str, Any]:
    """Read one of emgnet's own files, whose `format` must not be newer than this version knows."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        too_new = content["format"] > newest_format
    except OSError as error:
        raise EmgnetError(f"{path} cannot be read: {error.strerror}. {remedy}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise EmgnetError(f"{path} is damaged, or was not written by emgnet. {remedy}") from None
    if too_new:
        raise EmgnetError(
            f"{path} has format {content['format']}, newer than format {newest_format} "
            "that this emgnet reads. Upgrade emgnet."
        )
    return content


def print_csv(out: TextIO, header: Sequence[str] | None, rows: Iterable[Sequence[object]]) -> None:
    """Write CSV rows to a text stream.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    writer = csv.writer(out, lineterminator="\n")
    if header:
        writer.writerow(header)
    for row in rows:
        writer.writerow(f"'{v}" if isinstance(v, str) and _FORMULA.match(v) else v for v in row)


def unescaped(cell: str) -> str:
    """A cell without the apostrophe that `print_csv` puts before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as out:
        print_csv(out, header, rows)


def folder_name(text: str) -> str:
    """A safe folder name for a text. Texts get distinct names, even if they differ only in case."""
    plain = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:80]
    return plain if plain == text else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
