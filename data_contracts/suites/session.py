"""Great Expectations, run in memory on one DataFrame. Nothing is written or sent anywhere."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandas as pd

# Every failing row is listed, and not only the first 200.
RESULT_FORMAT = {"result_format": "COMPLETE", "return_unexpected_index_query": False}

# A context holds on to its last batch, so it is dropped after a large one.
_MOST_CELLS_KEPT = 500_000

# The library keeps its current context in a global.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def restoring_context() -> Iterator[None]:
    """Leave the user's own context the current one, whichever is opened in the block."""
    from great_expectations.data_context.data_context.context_factory import project_manager
    from great_expectations.exceptions.exceptions import DataContextRequiredError

    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="great_expectations")
        try:
            current = project_manager.get_current_project()
        except DataContextRequiredError:
            current = None
        try:
            yield
        finally:
            project_manager.set_project(current)


@contextmanager
def own_context() -> Iterator[Any]:
    """Make trimtab's context in memory the current one, and yield its batch definition."""
    from great_expectations.data_context.data_context.context_factory import project_manager

    with restoring_context():
        context, definition = _in_memory()
        project_manager.set_project(context)
        yield definition


@contextmanager
def batch_of(frame: pd.DataFrame) -> Iterator[Any]:
    with own_context() as definition:
        try:
            yield definition.get_batch({"dataframe": frame})
        finally:
            if frame.size > _MOST_CELLS_KEPT:
                _in_memory.cache_clear()


@cache
def _in_memory() -> tuple[Any, Any]:
    """Made once, since that costs more than a validation. Threads take turns with it."""
    import great_expectations as gx
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    context = gx.get_context(project_config=settings, mode="ephemeral")
    asset = context.data_sources.add_pandas("trimtab").add_dataframe_asset("gate")
    return context, asset.add_batch_definition_whole_dataframe("run")


def failure_of(result: Any) -> str | None:
    """Why an expectation could not be evaluated. The library reports that as a plain failure."""
    about = result.exception_info or {}
    entries = [about] if "raised_exception" in about else list(about.values())
    return next(
        (entry["exception_message"] for entry in entries if entry["raised_exception"]), None
    )
