"""Downloading zips, with retries and resumption. A file gets its name only once it is whole."""

import hashlib
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from emgnet.core.errors import EmgnetError

_TIMEOUT_S = 30
_RETRY_PAUSES_S = (0.5, 1, 2)  # the series restarts when a resumable download makes progress
_RETRYABLE_STATUSES = (408, 425, 429, 500, 502, 503, 504)


class _Failure(Exception):
    """A failed download attempt, with its cause. Unless it is `final`, a retry may succeed."""

    def __init__(self, cause: str, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


def download_zip(url: str, target: Path, md5: str | None = None) -> None:
    """Download a zip to `target`, with a progress bar. Parallel processes download it only once."""
    from filelock import FileLock

    name = hashlib.sha256(bytes(target.resolve())).hexdigest()[:16]
    had = target.exists()
    try:
        with FileLock(Path(tempfile.gettempdir(), f"emgnet-{name}.lock"), mode=0o666):
            if had or not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                _Transfer(url, target, md5).complete()
    except _Failure as failure:
        raise EmgnetError(
            f"{target.name} could not be downloaded: {failure}. Repeat the command to go on, or "
            f"get {url} yourself and save it as {target}."
        ) from None
    except OSError as error:
        raise EmgnetError(
            f"{target} cannot be written: {error.strerror}. "
            "Set data.root to a folder that you can write to."
        ) from None


class _Transfer:
    """One download, which is written to the hidden file `partial` until it is complete.

    The file `version` exists if the server can resume, and holds its ETag or date of modification.
    """

    def __init__(self, url: str, target: Path, md5: str | None) -> None:
        self.url, self.target, self.md5 = url, target, md5
        self.partial = target.with_name(f".{target.name}.partial")
        self.version = target.with_name(f".{target.name}.version")

    def complete(self) -> None:
        pauses, furthest = list(_RETRY_PAUSES_S), self._size()
        while True:
            try:
                self._check(resumed=self._fetch())
                break
            except _Failure as failure:
                if self._size() > furthest and self.version.exists():
                    pauses, furthest = list(_RETRY_PAUSES_S), self._size()
                if failure.final or not pauses:
                    if not self.version.exists():
                        self._discard_partial()
                    raise
                time.sleep(pauses.pop(0))
        self.partial.replace(self.target)
        self._discard_partial()

    def _size(self) -> int:
        return self.partial.stat().st_size if self.partial.exists() else 0

    def _discard_partial(self) -> None:
        self.partial.unlink(missing_ok=True)
        self.version.unlink(missing_ok=True)

    def _fetch(self) -> bool:
        """Make one HTTP request into `partial`. Returns whether it resumed an earlier one."""
        import requests
        from tqdm import tqdm

        have, headers = self._size(), {"Accept-Encoding": "identity"}
        if have:
            headers["Range"] = f"bytes={have}-"
            if self.version.exists() and (version := self.version.read_text()):
                headers["If-Range"] = version
        try:
            with requests.get(self.url, headers=headers, stream=True, timeout=_TIMEOUT_S) as answer:
                status, said = answer.status_code, answer.headers
                resumed = status == 206 and said.get("Content-Range", "").startswith(
                    f"bytes {have}-"
                )
                if status in (206, 416) and not resumed:
                    self._discard_partial()
                    raise _Failure("the server could not resume it")
                if not answer.ok:
                    raise _Failure(
                        f"the server answered {status}", status not in _RETRYABLE_STATUSES
                    )
                if not resumed:
                    have = 0
                    self._discard_partial()
                if resumed or said.get("Accept-Ranges") == "bytes":
                    tag = said.get("ETag", "W/")  # a weak ETag (W/) is not valid in If-Range
                    self.version.write_text(
                        said.get("Last-Modified", "") if tag[:2] == "W/" else tag
                    )
                size = have + int(said["Content-Length"]) if "Content-Length" in said else None
                bar = tqdm(
                    total=size,
                    initial=have,
                    desc=self.target.name,
                    unit="B",
                    unit_scale=True,
                    file=sys.stderr,
                )
                with bar, self.partial.open("ab") as out:
                    for block in answer.iter_content(2**14):
                        bar.update(out.write(block))
        except requests.RequestException as error:
            if isinstance(error, ValueError):
                raise _Failure("data.url is no web address", final=True) from None
            raise _Failure("there is no connection, or it broke") from None
        return resumed

    def _check(self, resumed: bool) -> None:
        """Discard the download and raise, unless it is a whole zip with the right checksum.

        If it was resumed, its pieces may not fit together, so it can be tried again from the start.
        """
        try:
            with zipfile.ZipFile(self.partial) as archive:
                whole = not (resumed and archive.testzip())
        except Exception:  # zipfile and zlib raise many kinds
            whole = False
        cause = None if whole else "the server sent something that is not a whole zip"
        if whole and self.md5:
            with self.partial.open("rb") as file:
                found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
            cause = (
                None if found.hexdigest() == self.md5 else "it does not have its published checksum"
            )
        if cause:
            self._discard_partial()
            raise _Failure(cause, final=not resumed)
