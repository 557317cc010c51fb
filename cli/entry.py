"""From arguments to an exit code."""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Sequence

from .arguments import build_parser

INTERNAL, USAGE, REFUSED, INFEASIBLE, PART_FAILED, INTERRUPTED = 1, 2, 3, 4, 5, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, from `argv` or else the process's arguments, and return its exit code."""
    arguments = build_parser().parse_args(argv)
    if argv is None:
        _prepare_process(arguments.verbose)
    try:
        from .commands import COMMANDS

        return PART_FAILED if COMMANDS[arguments.command](arguments) else 0
    except KeyboardInterrupt:
        print("Interrupted. The store holds whole runs only; run again to go on.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        return _fail(error, arguments.verbose)


def _prepare_process(verbose: bool) -> None:
    """Settings for the whole process, which a caller from Python would not want changed."""
    from ..flows.runtime.settings import silence_console

    if not verbose:
        silence_console()
    # Most of a short run is imports, whose objects live until exit: collecting them is wasted.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _fail(error: Exception, verbose: bool) -> int:
    from ..data_contracts.config.redaction import redact
    from ..engine.errors import TrimtabError

    if verbose:
        print(redact("".join(traceback.format_exception(error))), end="", file=sys.stderr)
    if isinstance(error, TrimtabError):
        lines = [f"Error: {error}"]
    else:
        lines = [f"Internal error: {error!r}", "Run again with --verbose to see where it arose."]
    print(redact("\n".join((*lines, *getattr(error, "__notes__", ())))), file=sys.stderr)
    return _exit_code(error)


def _exit_code(error: Exception) -> int:
    from ..data_contracts.suites import ContractError
    from ..engine.errors import InfeasibleError, InputError, UnboundedError

    if isinstance(error, ContractError):
        return REFUSED
    if isinstance(error, InfeasibleError):
        return INFEASIBLE
    return USAGE if isinstance(error, InputError | UnboundedError) else INTERNAL
