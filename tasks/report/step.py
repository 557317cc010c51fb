"""The report step."""

from pathlib import Path

from .._results import require
from .._step import Step
from ..store import Run, Store
from . import page


@Step
def write_report(run: Run) -> Path:
    """Write the run's HTML page to its store's `reports` folder."""
    require(run, Run, "write_report", "store_run")
    return page.write_report(Store(run.store_path), run)
