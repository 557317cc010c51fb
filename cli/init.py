"""`trimtab init`: its options, and writing the config."""

import argparse
import json
import math
import os
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prices", type=Path, metavar="PRICES", help="a file, a folder or a glob")
    parser.add_argument(
        "--targets",
        type=_targets,
        metavar="MIX",
        help="a mix to follow, such as VTI=60,BND=30,GLD=10, or a file of weights",
    )
    parser.add_argument(
        "--positions", type=Path, metavar="FILE", help="a broker's export of a real account"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("trimtab.toml"),
        metavar="FILE",
        help="the config to write (default: trimtab.toml)",
    )
    parser.add_argument(
        "--set",
        type=_data_key,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of [data] that settles what the file leaves open, such as date_order=day_first",
    )


def write_config(arguments: argparse.Namespace) -> Path:
    from ..engine.errors import InputError
    from ..tasks.ingest import starter_config
    from ..tasks.store.files import replace_file
    from .terminal import nearby, say

    config = arguments.output.absolute()
    if config.exists():
        raise InputError(f"{nearby(config)} exists and was kept. Name another with --output.")
    positions = arguments.positions and arguments.positions.absolute()
    try:
        text = starter_config(
            arguments.prices.absolute(),
            config.parent,
            arguments.targets,
            positions,
            **_merged(arguments.set),
        )
    except InputError as error:
        if "[data" in str(error) or "data." in str(error):
            error.add_note(
                "Give `trimtab init` a key of [data] with --set KEY=VALUE, and one of "
                """[data.files."NAME"] with --set 'files."NAME".KEY=VALUE'."""
            )
        raise
    replace_file(config, text.encode())
    say(f"Wrote {nearby(config)}.")
    if positions:
        say("Its orders may sell anything that the account holds, unless [constraints] forbids it.")
    return config


def _targets(text: str) -> Path | dict[str, float]:
    """Weights are percentages if they say so or add up to more than 2, and else fractions."""
    if "=" not in text or os.path.exists(text):
        return Path(text).absolute()
    weights: dict[str, float] = {}
    for entry in text.split(","):
        symbol, _, weight = (part.strip() for part in entry.rpartition("="))
        try:
            number = float(weight.removesuffix("%"))
        except ValueError:
            number = math.nan
        if not (symbol and 0 <= number < math.inf):
            raise argparse.ArgumentTypeError(f"{entry!r} is not SYMBOL=WEIGHT, such as VTI=60")
        if symbol in weights:
            raise argparse.ArgumentTypeError(f"{symbol} is given twice")
        weights[symbol] = number
    whole = 100 if "%" in text or sum(weights.values()) > 2 else 1
    return {symbol: round(weight / whole, 12) for symbol, weight in weights.items()}


def _data_key(text: str) -> dict[str, Any]:
    """The value is read as TOML, or else taken as text, so that it needs no quotes."""
    key, equals, value = text.partition("=")
    for written in (value, json.dumps(value, ensure_ascii=False)) if equals else ():
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"{key.strip().removeprefix('data.')} = {written}")
    raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")


def _merged(tables: Iterable[dict[str, Any]]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for table in tables:
        for key, value in table.items():
            are_tables = isinstance(value, dict) and isinstance(keys.get(key), dict)
            keys[key] = _merged([keys[key], value]) if are_tables else value
    return keys
