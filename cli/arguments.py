"""The command line. Only the standard library is imported, so that `--help` is instant."""

import argparse
import math
from datetime import date
from pathlib import Path
from typing import Any

from . import init

_EPILOG = """\
Start with `trimtab demo`, or `trimtab init PRICES` for your own data.

exit codes: 0 done, 1 internal error, 2 bad usage, config or input,
            3 a data contract refused, 4 infeasible,
            5 part of a sweep failed (with --strict)"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"trimtab {version('trimtab')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    # Abbreviated options would stop working whenever a similar one was added.
    parser = argparse.ArgumentParser(
        prog="trimtab",
        description="Exact portfolio rebalancing under trading costs.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    _add_switches(parser, default=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, config: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if config:
            sub.add_argument("config", type=Path, metavar="CONFIG", help="a TOML config")
        _add_switches(sub, default=argparse.SUPPRESS)
        return sub

    command("demo", "backtest a synthetic market in a new folder", config=False)
    init.add_options(
        command("init", "write a config for a file of prices or returns", config=False)
    )
    command("check", "read and validate the market data")
    _add_as_of(command("estimate", "estimate, validate and store means and covariances"))
    command("backtest", "run the strategy over history")
    _rebalance_options(command("rebalance", "advance the book, decide, and write the orders"))
    command("serve", "rebalance on the config's schedule, until stopped")
    _sweep_options(command("sweep", "run a grid of settings, or many accounts, on Dask"))
    _add_as_of(command("frontier", "trace risk against return after costs, from today's holdings"))
    _report_options(command("report", "write a run's HTML report"))
    _query_options(command("query", "read the store with SQL"))
    _suites_options(command("suites", "write the built-in contracts as Great Expectations suites"))
    command("compile", "compile the solvers now, so that no run has to", config=False)
    return parser


def _add_switches(parser: argparse.ArgumentParser, default: Any) -> None:
    """These are accepted before the command and after it."""
    switch = {"action": "store_true", "default": default}
    parser.add_argument("--direct", help="run the same steps with no Prefect server", **switch)
    parser.add_argument("--verbose", help="show Prefect's log, and tracebacks", **switch)


def _add_as_of(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--as-of", type=_date, metavar="DATE", help="see no later row (default: the last full row)"
    )


def _rebalance_options(parser: argparse.ArgumentParser) -> None:
    _add_as_of(parser)
    parser.add_argument("--dry-run", action="store_true", help="decide, but leave the book alone")
    parser.add_argument(
        "--redo", action="store_true", help="replace the book's latest run, and its orders"
    )
    parser.add_argument(
        "--if-due",
        action="store_true",
        help="decide once per rebalance.every; otherwise only fill and value the book",
    )
    parser.add_argument(
        "--deposit",
        type=_amount,
        default=0.0,
        metavar="AMOUNT",
        help="pay cash in before deciding; a negative amount is a withdrawal",
    )


def _sweep_options(parser: argparse.ArgumentParser) -> None:
    _add_as_of(parser)
    parser.add_argument("--dry-run", action="store_true", help="decide, but leave the books alone")
    parser.add_argument(
        "--redo", action="store_true", help="replace each account's run of this date, if it has one"
    )
    parser.add_argument(
        "--strict", action="store_true", help="exit with 5 if any account or member failed"
    )


def _report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--run", metavar="RUN_ID", help="the run to report (default: the latest)")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: in the store's reports folder"
    )


def _suites_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("suites"),
        metavar="FOLDER",
        help="default: suites",
    )


def _query_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sql", metavar="SQL", help='one reading statement, such as "SHOW TABLES"')
    parser.add_argument("--format", choices=("table", "csv"), default="table")


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2024-01-31") from None


def _amount(text: str) -> float:
    try:
        if math.isfinite(amount := float(text)):
            return amount
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an amount such as 2500 or -99.50")
