"""Running a sweep's jobs: on Dask, as Prefect tasks within a flow, or one after another."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit
from uuid import uuid4

import cloudpickle

from ...data_contracts.config.operations import SweepConfig
from ...engine.errors import InputError
from ...engine.portfolio import Market
from ...tasks.optimize.simulation import Job, Simulation, estimate_and_optimize
from ...tasks._step import begin, is_orchestrated

if TYPE_CHECKING:
    from distributed import Client

Finished = Iterator[tuple[str, Callable[[], Simulation]]]
"""Each job's name as it ends, with a call that returns its result or raises its error."""

_CONNECT_SECONDS = 20
_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")


@contextmanager
def job_runner(
    sweep: SweepConfig, most_jobs: int
) -> Iterator[Callable[[Market, Mapping[str, Job]], Finished]]:
    """Without Prefect, jobs run in this process unless workers or a scheduler are asked for."""
    if not (is_orchestrated() or sweep.workers or sweep.scheduler):
        yield _serially
        return
    require_dask()
    begin("start Dask")
    with ExitStack() as stack:
        address = sweep.scheduler or stack.enter_context(_local_cluster(sweep.workers, most_jobs))
        yield partial(_on_dask, stack.enter_context(_connect(address)))


def require_dask() -> None:
    if find_spec("prefect_dask") is None:
        raise InputError(
            "A parallel sweep needs Dask: pip install 'trimtab[dask]'. To run the members one "
            "after another, use --direct and leave sweep.workers and sweep.scheduler unset."
        )


def _serially(market: Market, jobs: Mapping[str, Job]) -> Finished:
    for name, job in jobs.items():
        begin("run the members")
        yield name, partial(estimate_and_optimize, market, job)


def _on_dask(client: "Client", market: Market, jobs: Mapping[str, Job]) -> Finished:
    from distributed import as_completed

    begin("run the members" if client.nthreads() else "wait for a Dask worker")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Scattered data is lost with its worker. The scheduler can always run a task again.
        shared = client.submit(bytes, cloudpickle.dumps(market), key=f"market-{uuid4()}")
        names = {
            client.submit(_member_task(name), shared, cloudpickle.dumps(job), pure=False): name
            for name, job in jobs.items()
        }
    for future in as_completed(list(names), loop=client.loop):
        yield names.pop(future), future.result  # pyright: ignore[reportAttributeAccessIssue]
        future.release()  # pyright: ignore[reportAttributeAccessIssue]


def run_member(market: bytes, job: bytes) -> Simulation:
    """Arguments come pickled, so that neither Dask nor Prefect walks through them."""
    return estimate_and_optimize(cloudpickle.loads(market), cloudpickle.loads(job))


def _member_task(name: str) -> Any:
    if not is_orchestrated():
        return run_member
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    return Task(
        run_member,
        name="run member",
        task_run_name=name.replace("{", "(").replace("}", ")"),  # The name is a format string.
        cache_policy=NO_CACHE,
        persist_result=False,
    )


@contextmanager
def _local_cluster(workers: int | None, most_jobs: int) -> Iterator[str]:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    cluster = LocalCluster(
        n_workers=min(workers or CPU_COUNT, most_jobs),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )
    with cluster:
        yield cluster.scheduler_address


def _connect(address: str) -> "Client":
    if is_orchestrated():
        from prefect_dask.client import PrefectDaskClient as Client

        _require_reachable_api(address)
    else:
        from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    try:
        get_address_host_port(address)  # A client given a malformed address hangs at exit.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot connect to the Dask scheduler at {address}: {error}. "
            "Start it, or correct sweep.scheduler."
        ) from None


def _require_reachable_api(scheduler: str) -> None:
    from prefect.settings import get_current_settings

    api_host = urlsplit(get_current_settings().api.url or "//127.0.0.1").hostname
    scheduler_host = urlsplit(scheduler if "//" in scheduler else f"//{scheduler}").hostname
    if api_host in _THIS_MACHINE and scheduler_host not in _THIS_MACHINE:
        raise InputError(
            f"Workers of {scheduler} cannot report to a Prefect server on {api_host}. Set "
            "PREFECT_API_URL to a server that they can reach, or add --direct."
        )
