"""Merging warnings and errors that repeat for many files into one message."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from emgnet.core.errors import EmgnetError, EmgnetWarning, listing, warn

_MAX_ERRORS_SHOWN = 8


def merged(messages: Iterable[str], sources: Iterable[str]) -> list[str]:
    """One message for each group that differ only in their numbers and in the file named first."""
    messages = list(dict.fromkeys(messages))
    if len(messages) < 2:
        return messages
    names = re.compile("|".join(map(re.escape, sorted(sources, key=len, reverse=True))) or "$^")
    groups: dict[str, dict[str, str]] = {}
    for message in messages:
        file = names.search(message)
        key = re.sub(r"\d[\d.]*", "0", names.sub("", message)) if file else message
        if file and file[0] in groups.get(key, ()):  # two messages on one file stay apart
            key = message
        groups.setdefault(key, {})[file[0] if file else ""] = message
    return [
        own[first] + f" Likewise {listing(others, 3)}." * bool(others)
        for own in groups.values()
        for first, *others in [list(own)]
    ]


@contextmanager
def merged_warnings(sources: Iterable[str]) -> Iterator[None]:
    """Hold back warnings about files, and give them `merged` at the end."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=EmgnetWarning) as said:
            yield
    finally:
        for other in (w for w in said if w.category is not EmgnetWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        for text in merged((str(w.message) for w in said if w.category is EmgnetWarning), sources):
            warn(text)


class Mistakes(list[str]):
    """Messages of `EmgnetError`s, collected so that all can be reported together."""

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except EmgnetError as error:
            self.append(str(error))

    def refuse(self, sources: Iterable[str] = ()) -> None:
        """Raise one error for all of them, if there are any."""
        if found := merged(self, sources):
            more = [f"And {len(found) - _MAX_ERRORS_SHOWN} more."] * (
                len(found) > _MAX_ERRORS_SHOWN
            )
            raise EmgnetError(" Also: ".join(found[:_MAX_ERRORS_SHOWN] + more))
