"""The base of the settings that a config and a notebook share.

Settings are generic in how a table is given: a path in a config, a DataFrame in the engine. Each
key, default and range is therefore stated once.
"""

from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Table = TypeVar("Table")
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
