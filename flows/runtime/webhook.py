"""The optional webhook: the only message that trimtab ever sends of its own."""

import json
import os
import urllib.request
from datetime import UTC, datetime
from http.client import HTTPException

from ...data_contracts.config import Config
from ...data_contracts.config.operations import is_web_address

_TIMEOUT_SECONDS = 10
_MOST_CHARACTERS = 3000


def notify(config: Config, command: str, event: str, message: str) -> str | None:
    """Post an event to the configured webhook, if there is one.

    Returns why it could not be sent, or None. It never raises, because that would hide the
    failure being reported.
    """
    settings = config.notify
    if settings.webhook is not None:
        address = settings.webhook.get_secret_value()
    elif settings.webhook_env is not None:
        address = os.environ.get(settings.webhook_env, "")
    else:
        return None
    if not is_web_address(address):
        return f"The webhook was not called: {settings.webhook_env} holds no http(s) address."
    message = message[:_MOST_CHARACTERS]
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
    except OSError as error:
        return f"The webhook could not be called: {error}."
    except (HTTPException, ValueError) as error:
        # These quote the address, which is a secret.
        return f"The webhook could not be called: {type(error).__name__}."
    return None
