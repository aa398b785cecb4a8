"""Path patterns such as `{subject}/{gesture}_{trial}.csv`."""

import re
import unicodedata

from emgnet.core.errors import EmgnetError, suggestion

_FIELDS = dict.fromkeys(("subject", "session", "gesture", "channel"), r"[^/]+?") | {"trial": r"\d+"}
_WILDCARDS = {"**/": r"(?:.*/)?", "*": r"([^/]*?)", "?": r"([^/])"}


def compile_pattern(pattern: str, key: str = "pattern") -> re.Pattern[str]:
    """A path pattern as a regex, with a named group for each field such as `{gesture}`.

    It matches the end of a path, from the start of a file's or folder's name, and ignores case.
    """
    text = unicodedata.normalize("NFC", pattern).replace("\\", "/").removeprefix("./")
    parts, seen = [], set()
    for piece in re.split(r"(\{[^{}]*\}|\*\*/|\*|\?)", text):
        if piece.startswith("{") and piece.endswith("}"):
            name = piece[1:-1].strip().lower()
            if name not in _FIELDS:
                hint = suggestion(f"{{{name}}}", (f"{{{field}}}" for field in _FIELDS))
                raise EmgnetError(f"data.{key} has the unknown field {piece}. {hint}")
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>{_FIELDS[name]})")
            seen.add(name)
        else:
            parts.append(_WILDCARDS.get(piece) or re.escape(piece))
    return re.compile(f"(?:^|/){''.join(parts)}$", re.IGNORECASE)


def fields_of(match: re.Match[str]) -> dict[str, str]:
    """The fields that tell one recording from another: all but `{channel}`."""
    return {name: text for name, text in match.groupdict().items() if name != "channel"}
