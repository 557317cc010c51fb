"""Calling a user's estimator or forecaster."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import pandas as pd

from .._types import Floats
from ..errors import InputError
from .history import History, Universe

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """A name in a user's Python file, held as text so that it can be pickled."""

    text: str
    filename: str
    name: str

    def load(self) -> Any:
        module = ModuleType(f"trimtab_user_code_{self.name}")
        module.__file__ = self.filename
        sys.modules[module.__name__] = module  # Dataclasses look their module up.
        exec(compile(self.text, self.filename, "exec", dont_inherit=True), vars(module))
        return getattr(module, self.name)


def loaded(code: Any) -> Any:
    return code.load() if isinstance(code, Source) else code


def past_returns(history: History, row: int, universe: Universe, returns: Floats) -> pd.DataFrame:
    """A labelled copy of a window. A view would let its holder reach the later rows."""
    dates = history.dates[row + 1 - len(returns) : row + 1].copy()
    return pd.DataFrame(returns.copy(), pd.DatetimeIndex(dates), pd.Index(universe.assets))


def call_user_code(key: str, date: Any, call: Callable[[], T]) -> T:
    try:
        return call()
    except (Exception, SystemExit) as error:  # sys.exit(0) would pass for a run that went well.
        raise InputError(
            f"{key} failed on {date:%Y-%m-%d} with {type(error).__name__}: {error}"
        ) from error


def fitted_mean(model: Any) -> Any:
    """That of a skfolio prior or mean estimator."""
    return model.return_distribution_.mu if hasattr(model, "return_distribution_") else model.mu_
