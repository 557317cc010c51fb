import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from trimtab.data_contracts.config import Config
from trimtab.data_contracts.config.contracts import Severities

PAGE = (Path(__file__).parents[4] / "docs" / "config.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^## \[(\w+)\]\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for inner in get_args(annotation) for model in models_in(inner)]


def documented_defaults(text):
    rows = re.findall(r"^\| ((?:`\w+`(?:, )?)+) \| (.+?) \|", text, re.MULTILINE)
    return {key: default for keys, default in rows for key in re.findall(r"\w+", keys)}


def test_every_section_is_documented():
    assert set(SECTIONS) == set(Config.model_fields)


@pytest.mark.parametrize("section", Config.model_fields)
def test_every_key_is_documented_with_its_default(section):
    (model,) = models_in(Config.model_fields[section].annotation)
    documented = documented_defaults(SECTIONS[section])
    assert set(documented) == set(model.model_fields)
    for key, field in model.model_fields.items():
        if field.default is None or field.default_factory is not None:
            assert documented[key] == "-", key
        else:
            shown = tomllib.loads(f"value = {documented[key].strip('`')}")["value"]
            assert type(field.default)(shown) == field.default, key
        # The contracts' own page lists their names.
        for inner in set(models_in(field.annotation)) - {Severities}:
            assert [
                name for name in inner.model_fields if f"`{name}" not in SECTIONS[section]
            ] == []
