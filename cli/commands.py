"""One function for each command. Each imports only what it needs, since imports are slow."""

import shlex
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from ..data_contracts.config import Config, load_config
from ..engine.errors import InputError
from .init import write_config
from .running import run_pipeline
from .terminal import nearby, say


def demo(arguments: Namespace) -> None:
    from .demo import write_demo

    config = write_demo(Path.cwd())
    say(f"Wrote a synthetic market and its config to {nearby(config.parent)}. It is not real data.")
    run_pipeline("backtest", config, arguments)
    _suggest(config, "rebalance", "sweep", "frontier")


def init(arguments: Namespace) -> None:
    _suggest(write_config(arguments), "check", "backtest", "rebalance")


def compute(options: tuple[str, ...], arguments: Namespace) -> bool:
    given = {name: getattr(arguments, name) for name in options}
    return run_pipeline(arguments.command, arguments.config, arguments, **given)


def serve(arguments: Namespace) -> None:
    if arguments.direct:
        raise InputError(
            "A schedule needs Prefect. Without it, have your own scheduler call "
            "`trimtab rebalance CONFIG --direct --if-due --as-of DATE`."
        )
    from ..flows.runtime.webhook import reporting_failures

    config = load_config(arguments.config)
    with reporting_failures(config, "serve"):
        _serve(config)


def _serve(config: Config) -> None:
    from ..data_contracts.config.redaction import redact
    from ..flows.runtime import serve as serving
    from ..flows.runtime.schedule import time_zone
    from ..flows.runtime.server import prefect_api
    from ..tasks.store import Store

    Store(config.store.path)  # A store of a newer format is refused now, not at the first run.
    schedule, deployment = config.schedule, serving.deployment_for(config)
    due = schedule.decide == "when_due"
    with prefect_api("full", schedule.port) as api:
        banner = (
            f'Serving the book {config.book.name} at "{schedule.cron}", {time_zone(schedule)}, '
            f"on days when {schedule.calendar} is open.\n"
            f"It decides {f'every {config.rebalance.period}' if due else 'on every run'}. "
            f"Prefect: {redact(api.removesuffix('/api'))}\n"
            "Stop with Ctrl-C."
        )
        serving.serve(deployment, on_ready=partial(say, banner))
    say("Stopped. The schedule is paused until the next `trimtab serve`.")


def report(arguments: Namespace) -> None:
    from ..tasks.optimize.book.orders import restore_orders
    from ..tasks.report import write_report
    from ..tasks.store import Store

    store = Store(load_config(arguments.config).store.path)
    if arguments.run:
        run = store.find(arguments.run)
        missing = f'no run {arguments.run!r}. `trimtab query CONFIG "FROM runs"` lists them.'
    else:
        run = next(reversed(store.runs()), None)
        missing = "no run yet. Run `trimtab backtest` or `trimtab rebalance` first."
    _warn_of_damage(store.warnings)
    if run is None:
        raise InputError(f"The store {nearby(store.path)} has {missing}")
    for note in restore_orders(run):
        say(note)
    say(f"Report: {nearby(write_report(store, run, arguments.output))}")


def query(arguments: Namespace) -> None:
    from ..tasks.store import Store
    from ..tasks.store.query import query as run_query
    from .rows import print_csv, print_rows

    store = Store(load_config(arguments.config).store.path)
    rows = run_query(store, arguments.sql)
    _warn_of_damage(store.warnings)
    (print_csv if arguments.format == "csv" else print_rows)(rows)


def suites(arguments: Namespace) -> None:
    from ..data_contracts.suites.export import export_suites

    for path in export_suites(load_config(arguments.config).contracts, arguments.output):
        say(f"Wrote {nearby(path)}.")


def compile_(arguments: Namespace) -> None:
    from ..engine.portfolio.compiling import compile_all

    say(f"The kernels are compiled and cached, in {compile_all():.0f} s.")


def _warn_of_damage(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _suggest(config: Path, *commands: str) -> None:
    say("\nNext:")
    for command in commands:
        serial = ["--direct"] if command == "sweep" and not find_spec("prefect_dask") else []
        say(f"  {shlex.join([_program(), command, nearby(config), *serial])}")


def _program() -> str:
    """`make demo` runs the command from a virtual environment that is not on the PATH."""
    started = Path(sys.argv[0]).absolute()
    return (
        nearby(started) if started.stem == "trimtab" and not shutil.which("trimtab") else "trimtab"
    )


# A command returns True if it ran to its end, and is to count as failed in part.
COMMANDS: dict[str, Callable[[Namespace], bool | None]] = {
    "demo": demo,
    "init": init,
    "check": partial(compute, ()),
    "estimate": partial(compute, ("as_of",)),
    "backtest": partial(compute, ()),
    "rebalance": partial(compute, ("as_of", "dry_run", "if_due", "deposit", "redo")),
    "serve": serve,
    "sweep": partial(compute, ("as_of", "dry_run", "redo", "strict")),
    "frontier": partial(compute, ("as_of",)),
    "report": report,
    "query": query,
    "suites": suites,
    "compile": compile_,
}
