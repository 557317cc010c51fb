"""`trimtab init`: its options, and writing the config."""

import argparse
import tomllib
from pathlib import Path
from typing import Any


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prices", type=Path, metavar="PRICES", help="a file, a folder or a glob")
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
    try:
        text = starter_config(arguments.prices.absolute(), config.parent, **dict(arguments.set))
    except InputError as error:
        if "[data" in str(error):
            error.add_note("Give `trimtab init` a key of [data] with --set KEY=VALUE.")
        raise
    replace_file(config, text.encode())
    say(f"Wrote {nearby(config)}.")
    return config


def _data_key(text: str) -> tuple[str, Any]:
    """The value is read as TOML, or else taken as text, so that it needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    key = key.strip().removeprefix("data.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
