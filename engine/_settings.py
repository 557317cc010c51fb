"""The base of the settings that a config and a notebook share.

Settings are generic in how a table is given: a path in a config, a DataFrame in the engine. Each
section, key, default and range is therefore stated once.
"""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Table = TypeVar("Table")
Column = TypeVar("Column")
Code = TypeVar("Code")

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]


class Settings(BaseModel):
    """A frozen group of keys, in which an unknown key or a non-finite number is an error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        defer_build=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
    )

    def __reduce__(self) -> tuple[Any, ...]:
        # A class that is given its type arguments has no name for pickle to find it by.
        generic = self.__pydantic_generic_metadata__
        return _blank, (generic["origin"] or type(self), generic["args"]), self.__getstate__()


def _blank(origin: Any, arguments: tuple[Any, ...]) -> Any:
    return object.__new__(origin[arguments] if arguments else origin)


def section() -> Any:
    """A section that may be left out."""
    return Field(default={}, validate_default=True)
