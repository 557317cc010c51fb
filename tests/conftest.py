"""No test reports usage anywhere, or sees the developer's own Prefect home or server."""

import gc
import os
import shutil
import tempfile
from contextlib import nullcontext

import pytest

from tests.support.project import Project

# As the command does: the libraries' objects make each collection slow.
gc.set_threshold(200_000, 20, 100)

for inherited in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[inherited]

PREFECT_HOME = tempfile.mkdtemp(prefix="trimtab-tests-")
os.environ.update(
    PREFECT_HOME=PREFECT_HOME,
    DO_NOT_TRACK="1",
    GX_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
)


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.fixture
def project(tmp_path):
    """A folder with five assets' synthetic prices and a config for them."""
    return Project.create(tmp_path)


@pytest.fixture
def lean(request):
    """See `lean_runs`. A test that is marked `whole` gets its page and the library."""
    from tests.support.lean import lean_runs

    with nullcontext() if request.node.get_closest_marker("whole") else lean_runs():
        yield
