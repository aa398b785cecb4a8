"""The base of everything that is configured: typed fields, checked when an object is made."""

import dataclasses
import functools
import inspect
import operator
from collections.abc import Mapping
from types import UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Self,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from emgnet.core.errors import EmgnetError, suggestion


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list), Field(min_length=1)]
Counts = Annotated[list[Count], BeforeValidator(_as_list), Field(min_length=1)]
Positives = Annotated[list[Positive], BeforeValidator(_as_list)]


_ADAPTERS: dict[type, dict[str, TypeAdapter[Any]]] = {}


def _unconstrained(hint: Any) -> Any:
    """A type without its constraints: `list[int] | None` for `Counts | None`."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _unconstrained(parts[0])
    plain = tuple(map(_unconstrained, parts))
    if plain == parts:
        return hint
    return functools.reduce(operator.or_, plain) if origin in (Union, UnionType) else origin[plain]


def _adapters(cls: Any) -> dict[str, TypeAdapter[Any]]:
    """A pydantic validator for each field of a settings class, cached."""
    if cls not in _ADAPTERS:
        hints = get_type_hints(cls, include_extras=True)
        fields: Any = dataclasses.fields(cls)
        # `f.type` keeps the constraints, which `hints` has lost; `hints` resolves quoted types.
        _ADAPTERS[cls] = {
            f.name: TypeAdapter(hints[f.name] if _unconstrained(f.type) is f.type else f.type)
            for f in fields
        }
    return _ADAPTERS[cls]


def keyword(*, alias: str, default: None) -> Any:
    """Under `TYPE_CHECKING`: show editors a constructor's argument `alias` that is no field."""


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(keyword,))
class Settings:
    """The base of configurable classes, whose annotated fields are validated on construction.

    Subclasses become keyword-only dataclasses. `key` is where the fields sit in the config.
    """

    key: ClassVar[str] = ""
    presets: ClassVar[dict[str, dict[str, Any]]] = {}  # the config group's options

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(eq=False, kw_only=True, repr=False)(cls)
        for owner in (cls, cls.__init__):  # so that `help` shows plain types
            owner.__annotations__ = {
                k: _unconstrained(v) for k, v in inspect.get_annotations(owner).items()
            }

    def __post_init__(self) -> None:
        for name, value in self.settings().items():
            setattr(self, name, self.checked(name, value))

    @classmethod
    def checked(cls, name: str, value: object) -> Any:
        """`value` converted to the field's type. Raises `EmgnetError` if it does not fit."""
        try:
            return _adapters(cls)[name].validate_python(value)
        except ValidationError as error:
            wanted = (e["msg"].removeprefix("Input should be ") for e in error.errors())
            raise EmgnetError(
                f"{cls._path(name)}={value} cannot be used. "
                f"Expected: {', or '.join(dict.fromkeys(wanted))}."
            ) from None

    @classmethod
    def _path(cls, name: str) -> str:
        return f"{cls.key}.{name}" if cls.key else name

    @classmethod
    def from_settings(cls, values: Mapping[str, Any]) -> Self:
        """An instance from a dict of fields, with a clear message for an unknown key."""
        if not isinstance(values, Mapping):
            raise EmgnetError(f"{cls.key}={values} cannot be used. Set one of {cls.key}'s keys.")
        for name in values:
            cls.require(name)
        return cls(**values)

    @classmethod
    def require(cls, name: str) -> None:
        """Refuse a name that is none of the fields."""
        if name not in (known := _adapters(cls)):
            hint = suggestion(cls._path(name), map(cls._path, known))
            raise EmgnetError(f"There is no key {cls._path(name)}. {hint}")

    @classmethod
    def of(cls, given: Self | Mapping[str, Any] | str | None) -> Self:
        """An instance from an instance, a dict of fields, a preset's name, or None (defaults)."""
        if isinstance(given, str) and cls.presets:
            if given not in cls.presets:
                raise EmgnetError(
                    f"There is no {cls.key}={given}. {suggestion(given, cls.presets)}"
                )
            given = cls.presets[given]
        if isinstance(given, cls):
            return given
        return cls.from_settings({} if given is None else given)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._changed()})"

    def _changed(self) -> str:
        """The settings that differ from their defaults, as in a call."""
        defaults = {f.name: f.default for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        changed = (
            f"{name}={value!r}"
            for name, value in self.settings().items()
            if (tuple(value) if isinstance(value, list) else value) != defaults[name]
        )
        return ", ".join(changed)

    def settings(self) -> dict[str, Any]:
        """Each field's name and value."""
        return {name: getattr(self, name) for name in _adapters(type(self))}

    def replace(self, **changes: Any) -> Self:
        """A new object with the same settings, but for `changes`.

        Args:
            **changes: New values for any of the constructor's arguments that `settings` lists.
        """
        return type(self)(**self.settings() | changes)
