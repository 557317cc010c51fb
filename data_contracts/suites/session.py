"""Great Expectations, run in memory on one DataFrame. Nothing is written or sent anywhere."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

# Every failing row is listed, and not only the first 200.
RESULT_FORMAT = {"result_format": "COMPLETE", "return_unexpected_index_query": False}

# The library keeps its current context in a global.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def batch_of(frame: pd.DataFrame) -> Iterator[Any]:
    """A batch of `frame` in a context of its own."""
    import great_expectations as gx
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="great_expectations")
        context = gx.get_context(project_config=settings, mode="ephemeral")
        asset = context.data_sources.add_pandas("trimtab").add_dataframe_asset("gate")
        definition = asset.add_batch_definition_whole_dataframe("run")
        yield definition.get_batch({"dataframe": frame})


def failure_of(result: Any) -> str | None:
    """Why an expectation could not be evaluated. The library reports that as a plain failure."""
    about = result.exception_info or {}
    entries = [about] if "raised_exception" in about else list(about.values())
    return next(
        (entry["exception_message"] for entry in entries if entry["raised_exception"]), None
    )
