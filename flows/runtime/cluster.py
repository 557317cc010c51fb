"""Where a sweep computes: on Dask, as Prefect tasks within a flow, or in this process."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Protocol
from urllib.parse import urlsplit
from uuid import uuid4

import cloudpickle

from ...data_contracts.config.operations import SweepConfig
from ...data_contracts.config.redaction import redact, redact_logs
from ...engine.errors import InputError
from ...tasks._step import begin, is_orchestrated

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 20
_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")


class Pending(Protocol):
    """A call that was submitted. Given to a later call, it stands for its result."""

    def result(self) -> Any: ...


class Workers:
    """This process: a call is made when its result is first asked for."""

    def count(self) -> int:
        return 1

    def share(self, value: Any) -> Any:
        """What stands for `value` in later calls."""
        return value

    def submit(self, name: str, work: Callable[..., Any], *arguments: Any) -> Pending:
        return _Deferred(work, arguments)

    def fetch(self, work: Callable[[Any], Any], pending: Pending) -> Any:
        """What `work` makes of a result, without bringing the whole of it here."""
        return work(pending.result())

    def as_finished(self, calls: Sequence[Pending]) -> Iterator[Pending]:
        return iter(calls)


class _Deferred:
    def __init__(self, work: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.result = cache(
            lambda: work(*(a.result() if isinstance(a, _Deferred) else a for a in arguments))
        )


class _DaskWorkers(Workers):
    def __init__(self, client: "Client") -> None:
        self._client: Any = client

    def count(self) -> int:
        if not (threads := sum(self._client.nthreads().values())):
            begin("wait for a Dask worker")
        return max(threads, 1)

    def share(self, value: Any) -> Any:
        # Scattered data is lost with its worker. The scheduler can always run a task again.
        return self._submit(cloudpickle.loads, cloudpickle.dumps(value), key=f"shared-{uuid4()}")

    def submit(self, name: str, work: Callable[..., Any], *arguments: Any) -> Pending:
        return self._submit(_task(name, work), *arguments, pure=False)

    def fetch(self, work: Callable[[Any], Any], pending: Pending) -> Any:
        return self._submit(work, pending, pure=False).result()

    def as_finished(self, calls: Sequence[Pending]) -> Iterator[Pending]:
        from distributed import as_completed

        return iter(as_completed(calls, loop=self._client.loop))  # pyright: ignore[reportReturnType]

    def _submit(self, *call: Any, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, **options)


@contextmanager
def workers_for(sweep: SweepConfig, most_jobs: int) -> Iterator[Workers]:
    """Without Prefect, calls run in this process unless workers or a scheduler are asked for."""
    if not (is_orchestrated() or sweep.workers or sweep.scheduler):
        yield Workers()
        return
    require_dask()
    begin("start Dask")
    with ExitStack() as stack:
        address = sweep.scheduler or stack.enter_context(_local_cluster(sweep.workers, most_jobs))
        yield _DaskWorkers(stack.enter_context(_connect(address)))


def require_dask() -> None:
    if find_spec("prefect_dask") is None:
        raise InputError(
            "A parallel sweep needs Dask: pip install 'trimtab[dask]'. To run the members one "
            "after another, use --direct and leave sweep.workers and sweep.scheduler unset."
        )


def _task(name: str, work: Callable[..., Any]) -> Any:
    if not is_orchestrated():
        return work
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    return Task(
        work,
        name=work.__name__.strip("_"),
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

    redact_logs(address)
    try:
        get_address_host_port(address)  # A client given a malformed address hangs at exit.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        fault = redact(f"Cannot connect to the Dask scheduler at {address}: {error}", address)
        raise InputError(f"{fault}. Start it, or correct sweep.scheduler.") from None


def _require_reachable_api(scheduler: str) -> None:
    from prefect.settings import get_current_settings

    api_host = urlsplit(get_current_settings().api.url or "//127.0.0.1").hostname
    scheduler_host = urlsplit(scheduler if "//" in scheduler else f"//{scheduler}").hostname
    if api_host in _THIS_MACHINE and scheduler_host not in _THIS_MACHINE:
        raise InputError(
            f"Workers of {redact(scheduler)} cannot report to a Prefect server on {api_host}. Set "
            "PREFECT_API_URL to a server that they can reach, or add --direct."
        )
