"""The base of the settings that a config and a notebook share.

Settings are generic in how a table is given: a path in a config, a DataFrame in the engine. Each
key, default and range is therefore stated once.
"""

import difflib
from collections.abc import Iterable, Sequence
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


def listed(labels: Sequence[str], most: int = 5) -> str:
    """The first few labels, for a message."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + more


def with_near_match(label: str, known: Iterable[str]) -> str:
    """The label, followed by the known one that it was probably meant to be."""
    by_case = {name.upper(): name for name in known}
    near = difflib.get_close_matches(label.upper(), by_case, n=1)
    return f"{label} (did you mean {by_case[near[0]]}?)" if near else label
