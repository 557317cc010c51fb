"""The public data beside the repository, which tests may read but never copy."""

import pytest

from benchmarks.harness import SHARED_DATA


def shared_file(name):
    path = SHARED_DATA / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is not in ../shared/data")
    return path
