"""Runs without their two slowest parts, for tests that are about neither."""

import os
from contextlib import contextmanager, nullcontext
from unittest import mock

import numpy as np

from trimtab.data_contracts.suites import rules
from trimtab.tasks.report import page


def without_the_library():
    """Great Expectations compares each measure with 0, which takes most of a run."""
    return mock.patch.object(
        rules, "_rows_above_zero", lambda excess, _: np.flatnonzero(excess > 0)
    )


@contextmanager
def _without_library_or_page():
    with without_the_library(), mock.patch.object(page, "render", lambda *_: ""):
        yield


def lean_runs():
    """`make test-thorough` runs them whole."""
    return nullcontext() if os.environ.get("TRIMTAB_THOROUGH") else _without_library_or_page()
