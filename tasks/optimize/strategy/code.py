"""Loading the estimator or forecaster that a config names."""

import importlib
import tokenize
from pathlib import Path
from typing import Any

from ....engine.errors import InputError
from ....engine.estimation.usercode import Source
from ...ingest import hash_file


def load_code(reference: str, key: str, hashes: dict[str, str]) -> Any:
    """The object that "package.module:name" names, or for "file.py:name" that file's text.

    Text travels to workers that have no copy of the file.
    """
    location, _, name = reference.rpartition(":")
    try:
        if not location.endswith(".py"):
            return getattr(importlib.import_module(location), name)
        hashes[location] = hash_file(Path(location))
        with tokenize.open(location) as file:
            source = Source(file.read(), location, name)
        source.load()
        return source
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{key} = {reference!r} cannot be loaded: {type(error).__name__}: {error}. "
            'Name an installed "package.module:name", or a "file.py:name" beside the config.'
        ) from error
