"""One way to call a step, with or without Prefect, so that `--direct` cannot drift apart."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import sleep
from typing import ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class Watcher(Protocol):
    """Whoever shows a run's progress."""

    def begin(self, step: str) -> None: ...

    def progress(self, done: int, total: int) -> None: ...


@dataclass(frozen=True)
class Retry:
    """Try again after a `fault`, waiting each of `delays` (seconds) in turn."""

    fault: type[Exception]
    delays: tuple[float, ...] = ()


NEVER = Retry(Exception)

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_orchestrated: ContextVar[bool] = ContextVar("orchestrated", default=False)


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


def step(work: Callable[P, T], retry: Retry = NEVER) -> Callable[P, T]:
    """`work` as a named step: a Prefect task within a flow, and a plain call otherwise."""
    name = work.__name__.replace("_", " ")

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        begin(name)
        run = _as_task if is_orchestrated() else _directly
        # Prefect would walk through arguments, at a cost, so they travel in a closure.
        return run(name, lambda: work(*args, **kwargs), retry)

    return call


def begin(name: str) -> None:
    if watcher := _watcher.get():
        watcher.begin(name)


def progress(done: int, total: int) -> None:
    if watcher := _watcher.get():
        watcher.progress(done, total)


def _directly(name: str, work: Callable[[], T], retry: Retry) -> T:
    for delay in retry.delays:
        try:
            return work()
        except retry.fault:
            begin(f"{name} (again in {delay:g} s)")
            sleep(delay)
    return work()


def _as_task(name: str, work: Callable[[], T], retry: Retry) -> T:
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    task = Task(
        work,
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(retry.delays),
        retry_delay_seconds=list(retry.delays) or None,
        retry_condition_fn=lambda task, task_run, state: isinstance(state.data, retry.fault),
    )
    task.task_key = f"trimtab-{name.replace(' ', '-')}"
    return task()


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
