"""Downloads of archives. A file gets its name only once it is complete and checked."""

import hashlib
import sys
import zipfile
from pathlib import Path

from emgnet.core.errors import EmgnetError
from emgnet.core.storage import replacing

_TIMEOUT_S = 30


def download_zip(url: str, target: Path, md5: str | None = None) -> None:
    """Fetch an archive to `target`, with a progress bar."""
    import requests
    from tqdm import tqdm

    by_hand = f"Try again, or get {url} yourself and save it as {target}."
    digest = hashlib.md5(usedforsecurity=False)
    try:
        with (
            replacing(target) as draft,
            draft.open("wb") as out,
            requests.get(url, stream=True, timeout=_TIMEOUT_S) as response,
        ):
            response.raise_for_status()
            size = int(response.headers.get("content-length", 0)) or None
            with tqdm(
                total=size, desc=target.name, unit="B", unit_scale=True, file=sys.stderr
            ) as bar:
                for block in response.iter_content(2**16):
                    digest.update(block)
                    bar.update(out.write(block))
            out.close()
            if not zipfile.is_zipfile(draft):
                raise EmgnetError(f"The server sent something that is not a whole zip. {by_hand}")
            if md5 and digest.hexdigest() != md5:
                raise EmgnetError(f"The download does not have its published checksum. {by_hand}")
    except requests.RequestException as error:
        cause = (
            f"the server answered {error.response.status_code}"
            if error.response is not None
            else "there is no connection, or it broke"
        )
        raise EmgnetError(f"{target.name} could not be downloaded: {cause}. {by_hand}") from None
    except OSError as error:
        raise EmgnetError(
            f"{target} cannot be written: {error.strerror}. "
            "Set data.root to a folder that you can write to."
        ) from None
