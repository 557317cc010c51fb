"""One way to call a step, with or without Prefect, so that `--direct` cannot drift apart."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, wraps
from time import sleep
from typing import TYPE_CHECKING, Generic, ParamSpec, Protocol, TypeVar

from ..data_contracts.config.redaction import errors_redacted
from ._results import note_failure
from .ingest import TransientError

if TYPE_CHECKING:
    from prefect import Task

P = ParamSpec("P")
T = TypeVar("T")

_USUAL_DELAYS = (5.0, 10.0, 20.0)


class Watcher(Protocol):
    """Whoever shows a run's progress."""

    def begin(self, step: str) -> None: ...

    def progress(self, done: int, total: int) -> None: ...


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_orchestrated: ContextVar[bool] = ContextVar("orchestrated", default=False)


class Step(Generic[P, T]):
    """Called within one of trimtab's flows it runs as `task`, and otherwise as `plain`.

    Either way it is tried again after a passing fault, waiting each of `delays` (seconds) in turn.
    """

    def __init__(self, work: Callable[P, T], delays: tuple[float, ...] = _USUAL_DELAYS) -> None:
        @wraps(work)
        def plain(*args: P.args, **kwargs: P.kwargs) -> T:
            try:
                with errors_redacted():
                    return work(*args, **kwargs)
            except Exception as error:
                note_failure(error, (*args, *kwargs.values()))
                raise

        self.plain, self._work, self._delays = plain, work, delays
        self._name = work.__name__.replace("_", " ")

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        begin(self._name)
        if is_orchestrated():
            return self.task(*args, **kwargs)  # pyright: ignore[reportReturnType, reportCallIssue]
        for delay in self._delays:
            try:
                return self.plain(*args, **kwargs)
            except TransientError:
                begin(f"{self._name} (again in {delay:g} s)")
                sleep(delay)
        return self.plain(*args, **kwargs)

    def with_delays(self, delays: tuple[float, ...]) -> "Step[P, T]":
        return Step(self._work, delays)

    @cached_property
    def task(self) -> "Task[P, T]":
        from prefect import Task
        from prefect.cache_policies import NO_CACHE

        task = Task(
            self.plain,
            name=self._name,
            cache_policy=NO_CACHE,
            persist_result=False,
            # A task with retries to spare also logs no traceback for a refusal.
            retries=len(self._delays),
            retry_delay_seconds=list(self._delays) or None,
            retry_condition_fn=lambda task, task_run, state: isinstance(state.data, TransientError),
        )
        task.task_key = f"trimtab-{self._name.replace(' ', '-')}"
        return task


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    with _setting(_watcher, watcher):
        yield


@contextmanager
def as_prefect_tasks() -> Iterator[None]:
    with _setting(_orchestrated, True):
        yield


def is_orchestrated() -> bool:
    return _orchestrated.get()


def begin(name: str) -> None:
    if watcher := _watcher.get():
        watcher.begin(name)


def progress(done: int, total: int) -> None:
    if watcher := _watcher.get():
        watcher.progress(done, total)


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
