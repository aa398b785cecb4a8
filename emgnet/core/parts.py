"""Features and models: torch modules that can be rebuilt from their settings."""

from typing import Any, ClassVar, Self

from torch import nn

from emgnet.core.errors import EmgnetError
from emgnet.core.settings import Settings


class Part(Settings, nn.Module):
    """The base of features and models.

    Defining a subclass that sets `name` enters it in a table. A decoder stores that name and the
    settings, and loading finds the class there.
    """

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
        """The part that `describe` described. The name is only looked up: no code is imported."""
        wanted = cls.key, description["name"]
        if wanted not in Part._known:
            raise EmgnetError(
                f"{cls.key}={description['name']} is not part of this emgnet. Upgrade emgnet or, "
                "if it is your own class, import its module first."
            )
        part: Self = Part._known[wanted].from_settings(description["settings"])
        return part
