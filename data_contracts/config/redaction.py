"""Keeping secrets out of all that is printed, logged, posted or stored."""

import logging
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any
from urllib.parse import unquote

from ...engine.errors import InputError

HIDDEN = "***"

_NAME = r"(?:password|passwd|pwd|secret|token|credentials?|(?:api|access|account|secret)[_-]?key)"
_QUOTED = r"""'(?:[^'\n]|'')+'|"[^"\n]+\""""
_SECRETS = re.compile(
    "|".join(
        (
            # A login in an address. The password may itself hold an @ or a slash.
            r"""://([^\s/:@'"]*:\S*|[^\s/:@'"]+)(?=@)""",
            r"""(?<![^\s'"(=])[\w.-]+:(?!//)([^\s'"]+)(?=@[\w\[])""",
            rf"""{_NAME}["']?\s*(?::=|=>?)\s*({_QUOTED}|[^\s&;'"]+)""",
            rf"""{_NAME}["']?\s*[:\s]\s*('(?:[^'\s]|'')+')""",
            r"""[?&](?:key|auth|sig|[\w-]*signature)=([^\s&'"]+)""",
            r"""\bbearer\s+([\w.~+/=-]{8,})""",
        )
    ),
    re.IGNORECASE,
)
_SECRET_KEY = re.compile(rf"{_NAME}$", re.IGNORECASE)
_WEBHOOK_OR_ADDRESS = re.compile(r"(hook\w*[\s\"']*[=:]?\s*|://).+", re.IGNORECASE)
# DuckDB quotes a statement cut to length, which may leave half a secret without its name.
_SQL_EXCERPT = re.compile(r"\n+LINE \d+:.*(\n *\^)?")


def redact(text: str, quoting: str = "") -> str:
    """The text without the passwords and tokens that its addresses and settings hold.

    Args:
        quoting: An address or a query that the text may quote in pieces, as a library's error does.
    """
    text = _SECRETS.sub(_hide, text)
    for secret in sorted(_secrets_in(quoting), key=len, reverse=True):
        text = _SQL_EXCERPT.sub("", text)
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", HIDDEN, text)
    return text


def redact_line(line: str) -> str:
    """A line of a config that may be malformed. All of a webhook's address is its secret."""
    return redact(_WEBHOOK_OR_ADDRESS.sub(rf"\1{HIDDEN}", line))


def redact_settings(settings: Any) -> Any:
    """Nested plain values, with each text redacted."""
    if isinstance(settings, dict):
        return {
            key: HIDDEN
            if isinstance(value, str) and names_a_secret(key)
            else redact_settings(value)
            for key, value in settings.items()
        }
    if isinstance(settings, list):
        return [redact_settings(value) for value in settings]
    return redact(settings) if isinstance(settings, str) else settings


def names_a_secret(key: str) -> bool:
    """A key in capitals is an asset's symbol."""
    return not key.isupper() and _SECRET_KEY.search(key) is not None


@contextmanager
def errors_redacted() -> Iterator[None]:
    """Prefect keeps a task's error as it is, and that of a user's code may quote a password."""
    try:
        yield
    except InputError as error:
        if redact(told := "".join(traceback.format_exception(error))) != told:
            error.args = tuple(redact(x) if isinstance(x, str) else x for x in error.args)
            error.__cause__ = error.__context__ = None
        raise


@cache
def redact_logs(address: str) -> None:
    """From now on, keep the address's password out of every library's log, if it has one."""
    if redact(address) == address:
        return
    make_record = logging.getLogRecordFactory()

    def make_redacted(*arguments: Any, **options: Any) -> logging.LogRecord:
        record = make_record(*arguments, **options)
        with suppress(TypeError, ValueError):  # Logging itself reports a faulty format.
            message = record.getMessage()
            if (hidden := redact(message)) != message:
                record.msg, record.args = hidden, ()
        if record.exc_info:
            record.exc_text = redact(logging.Formatter().formatException(record.exc_info))
        return record

    logging.setLogRecordFactory(make_redacted)


def _hide(found: re.Match[str]) -> str:
    secret = found[found.lastindex or 0]
    return found[0] if secret.startswith(HIDDEN) else found[0].removesuffix(secret) + HIDDEN


def _secrets_in(text: str) -> Iterator[str]:
    for found in _SECRETS.finditer(text):
        secret = found[found.lastindex or 0].strip("'\"")
        password = secret.partition(":")[2] or secret
        yield from filter(None, {secret, password, unquote(password), *re.split("[@/:]", password)})
