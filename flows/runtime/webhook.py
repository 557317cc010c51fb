"""The optional webhook: the only message that trimtab ever sends of its own."""

import json
import os
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from http.client import HTTPException

from ...data_contracts.config import Config
from ...data_contracts.config.operations import is_web_address
from ...data_contracts.config.redaction import HIDDEN, redact
from ...engine.errors import InfeasibleError, TrimtabError

_TIMEOUT_SECONDS = 10
_MOST_CHARACTERS = 3000
_REPORTED = "_trimtab_reported"


@contextmanager
def reporting_failures(config: Config, command: str) -> Iterator[None]:
    """Post a failure of the block, unless code inside it already has, and raise it again."""
    try:
        yield
    except Exception as error:
        if unsent := notify(config, command, event_of(error), describe(error), error):
            error.add_note(unsent)
        raise


def event_of(error: Exception) -> str:
    from ...data_contracts.suites import ContractError

    if isinstance(error, ContractError):
        return "refused"
    return "infeasible" if isinstance(error, InfeasibleError) else "failed"


def describe(error: Exception) -> str:
    return redact(str(error) if isinstance(error, TrimtabError) else repr(error))


def notify(
    config: Config, command: str, event: str, message: str, error: BaseException | None = None
) -> str | None:
    """Post an event to the configured webhook, if there is one.

    Returns why it could not be sent, or None. It never raises, because that would hide the
    failure being reported.

    Args:
        error: The failure. Neither it nor an error raised from it is posted a second time.
    """
    if error is not None:
        if _is_reported(error):
            return None
        setattr(error, _REPORTED, True)
    settings = config.notify
    if settings.webhook is not None:
        address = settings.webhook.get_secret_value()
    elif settings.webhook_env is not None:
        address = os.environ.get(settings.webhook_env, "")
    else:
        return None
    try:
        usable = is_web_address(address)
    except ValueError:
        usable = False
    if not usable:
        # The address itself is sometimes written where its variable's name belongs.
        named = (settings.webhook_env or "").isidentifier()
        variable = settings.webhook_env if named else "the variable that notify.webhook_env names"
        return f"The webhook was not called: {variable} holds no http(s) address."
    message = redact(message.replace(address, HIDDEN))[:_MOST_CHARACTERS]
    body = {
        "text": f"trimtab {command} {config.file.name}: {event}. {message}",
        "event": event,
        "command": command,
        "config": str(config.file),
        "book": config.book.name,
        "message": message,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    try:
        request = urllib.request.Request(
            address, json.dumps(body).encode(), {"Content-Type": "application/json"}
        )
        urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS).close()
    except OSError as fault:
        return redact(f"The webhook could not be called: {fault}.", quoting=address)
    except (HTTPException, ValueError) as fault:
        # These quote the address, which is a secret.
        return f"The webhook could not be called: {type(fault).__name__}."
    return None


def _is_reported(error: BaseException | None) -> bool:
    return error is not None and (hasattr(error, _REPORTED) or _is_reported(error.__cause__))
