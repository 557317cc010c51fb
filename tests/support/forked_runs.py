"""Runs of the command as forks of one warm process, so that many can be killed in a short test.

Each line of input is a JSON request, and is answered with the runs' exit codes.
"""

import itertools
import json
import os
import signal
import sys
import time

from tests.support.lean import lean_runs
from tests.support.project import trimtab


def die_at_write_step(last):
    """Die just before the call that syncs or renames for the `last` time, counting from 0."""
    steps = itertools.count()

    def pass_step():
        if next(steps) == last:
            os.kill(os.getpid(), signal.SIGKILL)

    def fatal(call):
        def wrapped(*arguments):
            pass_step()
            return call(*arguments)

        return wrapped

    os.fsync, os.replace = fatal(os.fsync), fatal(os.replace)


def start(arguments, write_step):
    if child := os.fork():
        return child
    if write_step is not None:
        die_at_write_step(write_step)
    os._exit(trimtab(*arguments).code)


def answer(runs, write_step=None, seconds=None, fork=True):
    if not fork:
        return [trimtab(*arguments).code for arguments in runs]
    children = [start(arguments, write_step) for arguments in runs]
    if seconds is not None:
        time.sleep(seconds)
        for child in children:
            os.kill(child, signal.SIGKILL)
    return [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]


if __name__ == "__main__":
    with lean_runs():
        for line in sys.stdin:
            print(json.dumps(answer(**json.loads(line))), flush=True)
