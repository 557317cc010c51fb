"""Waiting on other processes."""

import subprocess
import time
from contextlib import contextmanager


def wait_for(condition, what, seconds=240):
    """The condition's first true value. The limit is only there to end a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


@contextmanager
def background(command, **options):
    """A process that does not outlive the test."""
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()
