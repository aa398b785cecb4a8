"""Features and models: torch modules that can be rebuilt from their settings."""

from typing import Any, ClassVar, Self

from torch import nn

from emgnet.core.errors import EmgnetError, suggestion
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

    @classmethod
    def named(cls, given: object) -> Self:
        """`given` itself or, for a name, a part with its default settings."""
        known = {name: kind for (group, name), kind in Part._known.items() if group == cls.key}
        if isinstance(given, str):
            if given not in known:
                raise EmgnetError(f"There is no {cls.key}={given}. {suggestion(given, known)}")
            given = known[given]()
        if not isinstance(given, cls):
            remedy = (
                f"Call it: {given.__name__}()."
                if isinstance(given, type)
                else suggestion("", known)
            )
            raise EmgnetError(f"{cls.key} is not an emgnet {cls.__name__}, or its name. {remedy}")
        return given

    __repr__ = nn.Module.__repr__

    def extra_repr(self) -> str:
        return self._changed()

    def describe(self) -> dict[str, Any]:
        """The name and the settings, from which `from_description` rebuilds this part."""
        return {"name": self.name, "settings": self.settings()}

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Self:
        """Rebuild a part from the result of `describe`. Its class must already be imported."""
        wanted = cls.key, description["name"]
        if wanted not in Part._known:
            raise EmgnetError(
                f"{cls.key}={description['name']} is not part of this emgnet. Upgrade emgnet or, "
                "if it is your own class, import its module first."
            )
        part: Self = Part._known[wanted].from_settings(description["settings"])
        return part
