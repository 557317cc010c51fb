"""From a TOML file to a validated `Config`."""

import codecs
import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...engine.errors import InputError
from .messages import explain
from .operations import split_key
from .redaction import redact, redact_line
from .root import Config

_MAX_BYTES = 16 * 2**20
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


class ConfigError(InputError):
    """The config cannot be read, or a setting in it cannot be used."""


def load_config(path: str | Path) -> Config:
    """Read a config file. Paths in it are relative to its folder."""
    path = Path(path).expanduser().absolute()
    text = _read_text(path)
    try:
        settings = _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(_syntax_message(path, text, error)) from None
    # Bytes of a legacy code page do no harm in a comment, but a setting must not be guessed at.
    if _UNDECODED in repr(settings):
        raise ConfigError(f"{path} has a setting that is not UTF-8. Save the file as UTF-8.")
    return parse_config(settings, path.parent, path.name)


def parse_config(
    settings: Mapping[str, Any], folder: str | Path = ".", name: str = "trimtab.toml"
) -> Config:
    """Validate nested settings as if they stood in the file `name` in `folder`."""
    return _validated(copy.deepcopy(dict(settings)), Path(folder).absolute() / name)


def with_settings(config: Config, changes: Mapping[str, Any]) -> Config:
    """The config with some dotted keys, such as "costs.buy_bps", set differently."""
    settings = dict(config._written)
    for dotted, value in changes.items():
        *sections, key = split_key(dotted)
        table = settings
        for section in sections:
            inner = table.get(section, {})
            if not isinstance(inner, dict):
                raise ConfigError(f"{config.file.name}: {section} in {dotted} is not a table.")
            # Only the tables that change are copied.
            table[section] = dict(inner)
            table = table[section]
        table[key] = value
    return _validated(settings, config.file)


def _validated(settings: dict[str, Any], file: Path) -> Config:
    try:
        config = Config.model_validate(settings, context={"folder": file.parent})
    except ValidationError as error:
        raise ConfigError(f"{file.name}: {redact(explain(error, Config))}") from None
    config._file, config._written = file, settings
    return config


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(
            f"Cannot read the config {path}: {error.strerror}. `trimtab init PRICES` writes one."
        ) from None
    if len(raw) > _MAX_BYTES:
        raise ConfigError(f"{path} is over {_MAX_BYTES >> 20} MB, the limit. {_not_a_config(path)}")
    text = raw.decode(_encoding(raw), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page has no-break spaces. Those before any quote are only layout.
        unquoted = re.compile(r"^[^\"'\n]*", re.MULTILINE)
        return tomllib.loads(unquoted.sub(lambda part: part[0].replace("\u00a0", " "), text))


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def _not_a_config(path: Path) -> str:
    return f"If it holds prices, `trimtab init {path.name}` writes a config for it."


def _syntax_message(path: Path, text: str, error: tomllib.TOMLDecodeError) -> str:
    message = f"{path} is not valid TOML: {error}."
    if path.suffix.lower() != ".toml":
        return f"{message} {_not_a_config(path)}"
    where = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
    return f"{message}\n  {redact_line(line.strip())[:200]}\n{_syntax_hint(line)}".rstrip()


def _syntax_hint(line: str) -> str:
    hints = {
        r"\\": "Put a Windows path in single quotes, or write it with forward slashes.",
        r"[“”‘’]": 'Use straight quotes: "text".',
        r"\u00a0": "The line has a no-break space; retype its spaces.",
        r"=\s*-?[\d.]+\s*%": "Write a percentage as a fraction: 0.05 for 5%.",
        r"=\s*-?\d+,\d": "Write numbers as 0.5 or 1_000_000, with no comma.",
        r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
        r"=\s*\d+[/.]\d+[/.]\d": "Write a date as 2024-01-31.",
        r"=\s*[A-Za-z]": 'Put text in quotes: "text".',
    }
    return next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
