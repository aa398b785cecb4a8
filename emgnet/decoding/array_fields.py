"""A dataclass of arrays that is stored beside a decoder's weights."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np


@dataclass
class ArrayFields:
    def stored(self, prefix: str) -> dict[str, np.ndarray]:
        """The fields that are not None, each under `prefix` and its name."""
        own = {f.name: getattr(self, f.name) for f in fields(self)}
        return {prefix + k: np.array(v, order="C") for k, v in own.items() if v is not None}

    @classmethod
    def restored(cls, prefix: str, arrays: dict[str, np.ndarray]) -> Self | None:
        """The inverse of `stored`; None if no array has that prefix."""
        own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        return cls(**own) if own else None
