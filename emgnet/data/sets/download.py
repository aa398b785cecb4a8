"""Downloads that appear whole or not at all, and go on where they broke off."""

import hashlib
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from emgnet.core.errors import EmgnetError

_TIMEOUT_S = 30
_PAUSES_S = (0.5, 1, 2)  # before each further try; a try that gets further is not counted
_PASSING = (408, 425, 429, 500, 502, 503, 504)


class _Failure(Exception):
    """The cause, in words. Unless it is `final`, another try may succeed."""

    def __init__(self, cause: str, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


def download_zip(url: str, target: Path, md5: str | None = None) -> None:
    """Fetch an archive to `target`, with a progress bar. Of several processes, one does it."""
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
    """Bytes gather in a hidden file. `version` beside it says that the server can resume it."""

    def __init__(self, url: str, target: Path, md5: str | None) -> None:
        self.url, self.target, self.md5 = url, target, md5
        self.partial = target.with_name(f".{target.name}.partial")
        self.version = target.with_name(f".{target.name}.version")

    def complete(self) -> None:
        pauses, furthest = list(_PAUSES_S), self._size()
        while True:
            try:
                self._check(resumed=self._fetch())
                break
            except _Failure as failure:
                if self._size() > furthest and self.version.exists():
                    pauses, furthest = list(_PAUSES_S), self._size()
                if failure.final or not pauses:
                    if not self.version.exists():
                        self._forget()
                    raise
                time.sleep(pauses.pop(0))
        self.partial.replace(self.target)
        self._forget()

    def _size(self) -> int:
        return self.partial.stat().st_size if self.partial.exists() else 0

    def _forget(self) -> None:
        self.partial.unlink(missing_ok=True)
        self.version.unlink(missing_ok=True)

    def _fetch(self) -> bool:
        """One request. Returns whether it continued an earlier one."""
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
                    self._forget()
                    raise _Failure("the server could not resume it")
                if not answer.ok:
                    raise _Failure(f"the server answered {status}", status not in _PASSING)
                if not resumed:
                    have = 0
                    self._forget()
                if resumed or said.get("Accept-Ranges") == "bytes":
                    tag = said.get("ETag", "W/")  # a weak one cannot vouch for bytes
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
        """Pieces that do not fit together are fetched again, whole."""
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
            self._forget()
            raise _Failure(cause, final=not resumed)
