"""What a program can see of the installed trimtab, as plain data."""

import dataclasses
import dis
import functools
import inspect
import re
from importlib import import_module

from tests.support.project import trimtab

MODULES = ("trimtab.engine", "trimtab.flows")
ENTRY_POINT = "trimtab.flows.orchestrated.scheduled_flow"


def public_objects():
    found = {
        f"{name}.{member}": getattr(import_module(name), member)
        for name in MODULES
        for member in import_module(name).__all__
    }
    module, _, member = ENTRY_POINT.rpartition(".")
    return found | {ENTRY_POINT: getattr(import_module(module), member)}


def describe(thing, public):
    if not inspect.isclass(thing):
        flow = {"flow": thing.name} if hasattr(thing, "fn") else {}
        return flow | {"call": arguments(getattr(thing, "fn", thing))}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("trimtab")]
    members = {name: member for base in reversed(ours) for name, member in vars(base).items()}
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    assigned = [
        step.argval
        for base in ours
        if inspect.isfunction(initialiser := vars(base).get("__init__"))
        for step in dis.get_instructions(initialiser)
        if step.opname == "STORE_ATTR"
    ]
    named = sorted(name for name in {*members, *fields, *assigned} if not name.startswith("_"))
    bases = [b for b in thing.__mro__[1:-1] if b in public or b.__module__ == "builtins"]
    return {
        "call": arguments(thing) if "__init__" in members else None,
        "bases": [base.__name__ for base in bases],
        "attributes": named,
        "methods": {
            name: arguments(getattr(thing, name))
            for name in named
            if inspect.isroutine(getattr(thing, name, None))
            and not isinstance(members.get(name), functools.cached_property)
        },
    }


def arguments(function):
    """Such as ["a", "b=1", "*", "c=None", "**rest"]."""
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    listed = [str(parameter) for parameter in bare]
    kinds = [parameter.kind for parameter in bare]
    if inspect.Parameter.KEYWORD_ONLY in kinds:
        listed.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    return listed


def flags(*command):
    ended = trimtab(*command, "--help")
    assert ended.code == 0, ended.err
    usage, options = ended.out.split("\n\n")[0], ended.out.partition("options:")[2]
    found = re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)", options, re.MULTILINE)
    choices = [word for group in re.findall(r"\{(.*?)\}", usage) for word in group.split(",")]
    return sorted({*found, *choices})
