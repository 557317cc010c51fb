"""A Prefect API for the length of a command: the user's own, or one started on 127.0.0.1."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from ...data_contracts.config.redaction import redact, redact_logs
from ...engine.errors import InputError
from .settings import unless_set

_STOP_SECONDS = 15
_WITHOUT_SERVER = "or add --direct to run without Prefect"


class ServerError(InputError):
    """No Prefect server can be reached or started."""


@contextmanager
def prefect_api(
    mode: Literal["embedded", "full"] = "embedded",
    port: int = 0,
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator[str]:
    """Yield the address of the API that flows in this block, and their children, will use.

    Prefect would start an embedded server by itself, but only once the first flow is called,
    once more in every Dask worker, and it would outlive a killed command.

    Args:
        mode: A "full" server also fires schedules and serves the web interface.
        meanwhile: Work to do while a local server starts, such as slow imports.
    """
    from prefect.settings import get_current_settings

    if configured := get_current_settings().api.url:
        redact_logs(configured)
        _require_answer(configured)
        yield configured
        return
    with _local_server(mode, port, meanwhile) as address, _using(address):
        yield address


def _require_answer(address: str) -> None:
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            fault = client.api_healthcheck()
    except Exception as error:  # An address that cannot be parsed is quoted, in pieces.
        fault = error
    if fault:
        message = (
            f"The Prefect server at {address} does not answer ({fault}). "
            f"Start it, unset PREFECT_API_URL, {_WITHOUT_SERVER}."
        )
        raise ServerError(redact(message, quoting=address))


@contextmanager
def _local_server(mode: str, port: int, meanwhile: Callable[[], object]) -> Iterator[str]:
    module = f"{__package__}.server_process"
    lean = unless_set({"PREFECT_SERVER_UI_ENABLED": "false"}) if mode == "embedded" else {}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", module, mode, str(port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=os.environ | lean,
            # Ctrl-C must leave the server up until the interrupted run has been recorded.
            start_new_session=True,
        ) as process,
    ):
        assert process.stdin and process.stdout
        try:
            meanwhile()
            ready = next((line for line in process.stdout if line.strip().isdigit()), None)
            if ready is None:
                log.seek(0)
                raise ServerError(_start_failure(log.read().decode(errors="replace"), port))
            yield f"http://127.0.0.1:{int(ready)}/api"
        finally:
            process.stdin.close()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _start_failure(log: str, port: int) -> str:
    if "already in use" in log:
        return (
            f"Port {port} is in use. If a Prefect server runs there, set "
            f"PREFECT_API_URL=http://127.0.0.1:{port}/api; otherwise change schedule.port."
        )
    reason = next((line for line in reversed(log.splitlines()) if "Error" in line), log[-300:])
    return (
        f"The local Prefect server did not start: {redact(reason.strip())}\n"
        f"Point PREFECT_HOME at a folder that it can use, {_WITHOUT_SERVER}."
    )


@contextmanager
def _using(address: str) -> Iterator[None]:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    os.environ["PREFECT_API_URL"] = address
    try:
        with temporary_settings({PREFECT_API_URL: address}):
            try:
                yield
            finally:
                # Task states and logs are sent in the background, and the server is about to stop.
                EventsWorker.drain_all(timeout=_STOP_SECONDS)
                APILogWorker.drain_all(timeout=_STOP_SECONDS)
    finally:
        del os.environ["PREFECT_API_URL"]
