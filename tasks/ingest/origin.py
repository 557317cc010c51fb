"""Where a table came from, so that every message names the file and the key that settles it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self

from ...data_contracts.config.data import DataConfig, FileFormat
from ...engine.errors import InputError


class TransientError(InputError):
    """A source failed in a way that may pass, so the same read is worth trying again."""


@dataclass(frozen=True)
class Origin:
    """A source's name, the format keys that apply to it, and the config section that holds them."""

    name: str
    format: FileFormat
    section: str = "[data]"

    @classmethod
    def of_table(cls, path: Path, config: DataConfig | None) -> Self:
        """A file beside the market data. It comes from another program, so it inherits no key."""
        keys = FileFormat() if config is None else config.format_of(path.name)
        return cls(path.name, keys, f"[data.files.{toml_text(path.name)}]")

    def error(self, problem: str, *, line: int | None = None, setting: str = "") -> InputError:
        place = self.name if line is None else f"{self.name}, line {line}"
        remedy = f" Set {setting} under {self.section} in the config." if setting else ""
        return InputError(f"{place}: {problem}{remedy}")

    def check_limit(self, amount: int, limit: int, unit: str) -> None:
        if amount > limit:
            raise self.error(
                f"it has more than the limit of {limit:,} {unit}. "
                "Split it, or leave out the assets and dates that you do not need."
            )


def toml_text(text: str) -> str:
    """`text` as a quoted TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def quoted(cell: str, most: int = 60) -> str:
    return repr(cell if len(cell) <= most else cell[:most] + "...")


def listing(items: Iterable[str], most: int = 8) -> str:
    remaining = iter(items)
    shown = ", ".join(islice(remaining, most))
    more = sum(1 for _ in remaining)
    return f"{shown} and {more:,} more" if more else shown
