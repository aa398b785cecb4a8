"""Features and models: torch modules that can be rebuilt from their settings."""

import importlib
import re
from pathlib import Path
from typing import Any, ClassVar, Self

from torch import nn

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Settings


class Part(Settings, nn.Module):
    """A subclass that sets `name` is saved under that name, and is found by it on loading."""

    name: ClassVar[str] = ""
    _known: ClassVar[dict[tuple[str, str], type[Any]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if vars(cls).get("name"):
            group = cls.key.split(".")[0]
            Part._known[group, cls.name] = cls
            if group == "features":
                cls.key = f"features.{cls.name}"

    def __post_init__(self) -> None:
        nn.Module.__init__(self)
        super().__post_init__()

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "settings": self.settings()}

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Self:
        """Imports at most the module that emgnet's own YAML file of that name points to."""
        wanted = cls.key, description["name"]
        if wanted not in Part._known:
            for config in (Path(__file__).parents[1] / "conf" / cls.key).glob("*.yaml"):
                if config.stem == description["name"]:
                    for module in re.findall(r"_target_: (emgnet[\w.]+)\.\w+", config.read_text()):
                        importlib.import_module(module)
        if wanted not in Part._known:
            raise EmgnetError(
                f"{cls.key}={description['name']} is not part of this emgnet. Upgrade emgnet or, "
                "if it is your own class, import its module first."
            )
        part: Self = Part._known[wanted].from_settings(description["settings"])
        return part
