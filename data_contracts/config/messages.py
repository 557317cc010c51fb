"""Pydantic's validation errors in the config's own words, with the nearest known key."""

import re
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher, get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .redaction import redact_line

# TOML's words for what Pydantic calls by Python's.
_FORMS = {
    "tuple_type": "a list",
    "list_type": "a list",
    "dict_type": "a table",
    "path_type": "a file's path in quotes",
    "string_type": "text in quotes",
    "float_parsing": "a number",
    "date_from_datetime_parsing": "a date such as 2024-01-31",
}

# A key on one side of any of these is never offered for a key on another: it does the reverse.
_OPPOSITES = (
    ("buy|purchas|bid", "sell|sale|sold|ask", "hold|held|keep|own", "trad|freez|froz"),
    ("min|least|low|floor|below", "max|most|high|upper|cap$|ceil|above"),
    ("long", "short"),
    ("start|begin|first|from", "end|stop|last|until"),
    ("includ|allow|only", "exclud|forbid|not$|no$|dont|never"),
    ("deposit", "withdraw"),
    ("gain", "loss"),
    ("lend|cash", "borrow|margin"),
)


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """One line for each setting that is wrong."""
    by_key: dict[str, list[ErrorDetails]] = {}
    for detail in error.errors():
        by_key.setdefault(_dotted(detail["loc"]), []).append(detail)
    lines = [_line(key, details, root) for key, details in by_key.items()]
    if len(lines) == 1:
        return lines[0]
    return f"{len(lines)} problems.\n" + "\n".join(f"  {line}" for line in lines)


def _line(key: str, details: Sequence[ErrorDetails], root: type[BaseModel]) -> str:
    """A key that takes several forms has one detail for each."""
    detail = details[0]
    match detail["type"]:
        case "extra_forbidden":
            return f"unknown key {key}. {_suggestion(detail['loc'], root)}"
        case "missing":
            return f"{key} is required."
        case "value_error" | "assertion_error":
            reason = detail["msg"].partition(", ")[2].rstrip(".")
            return f"{key}: {reason}." if key else f"{reason}."
        case "model_type" | "dict_type" if len(details) == 1:
            return f"{key} must be a table, headed [{key}]."
        case _:
            reasons = ", or ".join(dict.fromkeys(map(_reason, details)))
            setting = redact_line(f"{key} = {_shown(detail['input'])}")
            return f"{setting}: {reasons.replace('or should be', 'or')}."


def _reason(detail: ErrorDetails) -> str:
    if form := _FORMS.get(detail["type"]):
        return f"should be {form}"
    reason = detail["msg"].removeprefix("Input ")
    return reason[0].lower() + reason[1:]


def _shown(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else redact_line(str(value))[:80]


def _dotted(location: Sequence[int | str]) -> str:
    """The key as the user wrote it. Pydantic adds the branches of a union, which are left out."""
    branches = {"str", "int", "float", "bool", "date", "constrained-float", "constrained-int"}
    parts = [
        f"[{part + 1}]" if isinstance(part, int) else f".{part}"
        for part in location
        if isinstance(part, int) or not ("[" in part or part in branches)
    ]
    return "".join(parts).lstrip(".")


def _suggestion(location: Sequence[int | str], root: type[BaseModel]) -> str:
    *parents, key = location
    wanted = str(key).lower().replace("-", "_")
    known = _keys_under(parents, root)
    homes = [name for name in root.model_fields if wanted in _keys_under([name], root)]
    if homes and wanted not in known:
        return f"It belongs in {' or '.join(f'[{home}]' for home in homes)}."
    alike = [name for name in known if not _are_opposed(str(key), name)]
    near = get_close_matches(wanted, alike, n=2, cutoff=0.6)
    # A slip in the very word that tells two opposites apart could mean either.
    if len(near) == 2 and _are_opposed(*near) and not _is_clearly_nearer(wanted, *near):
        near = []
    if near:
        return f"Did you mean {near[0]}?"
    return f"The known keys are {', '.join(known)}."


def _are_opposed(key: str, other: str) -> bool:
    for sides in _OPPOSITES:
        ours, theirs = _sides_taken(key, sides), _sides_taken(other, sides)
        if ours and theirs and ours != theirs:
            return True
    return False


def _sides_taken(key: str, sides: Sequence[str]) -> set[str]:
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", key)]
    # A word may be run together with others, as in "donotsell".
    return {side for side in sides if any(re.match(f"(do)?(not)?({side})", word) for word in words)}


def _is_clearly_nearer(key: str, first: str, second: str) -> bool:
    likeness = [SequenceMatcher(None, name, key).ratio() for name in (first, second)]
    return likeness[0] - likeness[1] > 0.05


def _keys_under(parents: Sequence[int | str], root: type[BaseModel]) -> list[str]:
    models = [root]
    for part in parents:
        fields = [model.model_fields[part] for model in models if part in model.model_fields]
        # A list's index or a table's free-form name leaves the model as it is.
        if fields:
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    names = (field.alias or name for model in models for name, field in model.model_fields.items())
    return list(dict.fromkeys(names))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
