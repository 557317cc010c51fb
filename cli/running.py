"""Running a pipeline as a Prefect flow, or directly, behind a progress display."""

from argparse import Namespace
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import flows
from ..data_contracts.config import Config, load_config
from ..flows.runtime.server import prefect_api
from ..flows.runtime.webhook import reporting_failures
from ..tasks._step import begin, watched_by
from .terminal import progress_display


def run_pipeline(name: str, path: Path, arguments: Namespace, **options: Any) -> bool:
    """Returns whether a strict sweep had members that failed."""
    config = load_config(path)
    with progress_display(hidden=arguments.verbose) as display, watched_by(display):
        if arguments.direct:
            begin("load")
            outcome = getattr(import_module(f".{name}", flows.__name__), name)(config, **options)
        else:
            outcome = _as_flow(name, config, options)
    from .results import print_outcome

    print_outcome(outcome)
    return bool(outcome.failure)


def _as_flow(name: str, config: Config, options: dict[str, Any]) -> Any:
    begin("start Prefect")
    with nullcontext() if options.get("dry_run") else reporting_failures(config, name):
        if name == "sweep":
            from ..flows.runtime.cluster import require_dask

            require_dask()  # Now, not after the wait for a server.
        with prefect_api(meanwhile=_import_ahead):
            from ..flows.outcome import MembersFailedError

            try:
                return getattr(flows, f"{name}_flow")(config.file, **options)
            except MembersFailedError as error:
                return error.outcome


def _import_ahead() -> None:
    """The slowest imports, made while the server starts on another core."""
    import_module(".orchestrated", flows.__name__)
    import_module("great_expectations")
