"""A program or a config written for the release keeps working: all that it had is still there."""

import json
from pathlib import Path

import pytest

from tests.promises.surface import describe, flags, public_objects
from tests.support.project import trimtab

RELEASE = json.loads(Path(__file__).with_name("release.json").read_text())


def accepts_calls_of(old, new):
    """Positions, names and defaults stay. An argument may gain a default, and a new one has one."""
    if old is None:
        return True
    names = [argument.partition("=")[0] for argument in old]
    new = [name if (name := a.partition("=")[0]) in old else a for a in new or ()]
    positional = old[: old.index("*")] if "*" in old else [a for a in old if "**" not in a]
    added = [a for a in new if a.partition("=")[0] not in names]
    return (
        new[: len(positional)] == positional
        and set(old) - {"*"} <= set(new)
        and all("=" in argument or argument.startswith("*") for argument in added)
    )


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a=0 b=1 d=3 * c=2", True),
        ("a b=1 c=2", True),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=5 * c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_a_break_is_told_from_an_addition(new, accepted):
    assert accepts_calls_of(["a", "b=1", "*", "c=2"], new.split()) == accepted


@pytest.mark.parametrize("name", RELEASE["names"])
def test_a_public_name_keeps_its_arguments_and_attributes(name):
    objects = public_objects()
    old, new = RELEASE["names"][name], describe(objects[name], objects.values())
    assert new.get("flow") == old.get("flow")
    assert accepts_calls_of(old["call"], new["call"]), new["call"]
    for part in ("bases", "attributes"):
        assert not set(old.get(part, ())) - set(new.get(part, ()))
    for method, arguments in old.get("methods", {}).items():
        assert accepts_calls_of(arguments, new["methods"][method]), method


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_a_command_keeps_its_flags(command):
    assert not set(RELEASE["flags"][command]) - set(flags(*command.split()))


def complaint(folder, key, value):
    """What the command says of a config with this setting, which need not be whole."""
    for part in reversed(key.split(".")):
        name = part.removesuffix("[]")
        setting = f"{name} = {value}" if name == part else f"{name} = [{value}]"
        value = f"{{{setting}}}"
    (folder / "trimtab.toml").write_text(setting)
    ended = trimtab("report", folder / "trimtab.toml")
    assert ended.code == 2 and "not valid TOML" not in ended.err
    return ended.err


def test_every_config_key_and_every_choice_is_still_known(tmp_path):
    assert "unknown key" in complaint(tmp_path, "costs.tiers[].nothing", "1")
    assert '= "never"' in complaint(tmp_path, "rebalance.every", '"never"')
    for key, choices in RELEASE["keys"].items():
        assert "unknown key" not in complaint(tmp_path, key, "1"), key
        for choice in map(json.dumps, choices):
            assert f"= {choice}: should" not in complaint(tmp_path, key, choice), key
