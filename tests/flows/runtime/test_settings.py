import os

import pytest

from trimtab.flows.runtime.settings import set_defaults

TIMEOUT = "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"


@pytest.fixture(autouse=True)
def untouched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"PREFECT_HOME": str(tmp_path)})


def as_prefect_reads_them():
    from prefect.settings import Settings

    return Settings().server


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("prefect.toml", "server.ephemeral = {enabled = false, startup_timeout_seconds = 7}"),
        (
            "pyproject.toml",
            "[tool.prefect.server.ephemeral]\nenabled = false\nstartup_timeout_seconds = 7",
        ),
        (".env", f"PREFECT_SERVER_ALLOW_EPHEMERAL_MODE=false\nexport {TIMEOUT.lower()}=7"),
        (
            "profiles.toml",
            f'active = "a"\n[profiles.a]\nPREFECT_SERVER_EPHEMERAL_ENABLED = false\n{TIMEOUT} = 7',
        ),
    ],
)
def test_each_of_the_users_files_wins(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    set_defaults()
    server = as_prefect_reads_them()
    assert (server.ephemeral.enabled, server.ephemeral.startup_timeout_seconds) == (False, 7)
    assert not server.analytics_enabled and os.environ["DO_NOT_TRACK"] == "1"


def test_a_profile_that_is_not_active_and_a_broken_file_set_nothing(tmp_path):
    (tmp_path / "profiles.toml").write_text(f'active = "a"\n[profiles.b]\n{TIMEOUT} = 7')
    (tmp_path / "pyproject.toml").write_text("[")
    set_defaults()
    assert os.environ[TIMEOUT] == "180"
