"""Defaults for the settings that Prefect reads when it is imported.

They are passed in the environment, which outranks Prefect's other sources. So each is given only
if the user has set it in none of them, and those are read here without importing Prefect.
"""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
    # With the default of 1, a short-lived server stops before it has recorded most tasks.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
}
_OLDER_NAMES = {
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "PREFECT_SERVER_EPHEMERAL_ENABLED",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "PREFECT_INTERNAL_LOGGING_LEVEL",
    "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS",
    "PREFECT_UI_ENABLED": "PREFECT_SERVER_UI_ENABLED",
}


def set_defaults() -> None:
    os.environ.update(unless_set(_DEFAULTS))
    analytics = _users_settings()["PREFECT_SERVER_ANALYTICS_ENABLED"]
    if str(analytics).lower() not in ("true", "1", "yes", "on"):
        os.environ.setdefault("DO_NOT_TRACK", "1")


def silence_console() -> None:
    """Keep Prefect's log off the terminal. It still reaches the server."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.update(unless_set({"PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL"}))


def unless_set(defaults: Mapping[str, str]) -> dict[str, str]:
    """Those of `defaults` for which the user has no value of their own."""
    own = _users_settings()
    return {name: value for name, value in defaults.items() if name not in own}


def _users_settings() -> dict[str, Any]:
    """By the name of the environment variable. Later sources win, as in Prefect."""
    stated = {
        **_flat(_toml(Path("pyproject.toml")).get("tool", {}).get("prefect", {})),
        **_flat(_toml(Path("prefect.toml"))),
        **_dotenv(),
        **os.environ,
    }
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    profiles = _toml(Path(stated.get("PREFECT_PROFILES_PATH") or home / "profiles.toml"))
    active = os.environ.get("PREFECT_PROFILE") or profiles.get("active")
    settings: dict[str, Any] = profiles.get("profiles", {}).get(active, {}) | stated
    return {_OLDER_NAMES.get(name.upper(), name.upper()): value for name, value in settings.items()}


def _toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(os.path.expanduser(path)).read_text(encoding="utf-8"))
    except (OSError, ValueError):  # Prefect reports a broken file, if it comes to be used.
        return {}


def _dotenv() -> Mapping[str, str | None]:
    if not os.path.isfile(".env"):
        return {}
    from dotenv import dotenv_values

    try:
        return dotenv_values(".env")
    except (OSError, ValueError):
        return {}


def _flat(table: Mapping[str, Any], prefix: str = "PREFECT") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f"{prefix}_{key.upper()}"
        flat |= _flat(value, name) if isinstance(value, dict) else {name: value}
    return flat
