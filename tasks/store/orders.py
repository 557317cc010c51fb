"""A rebalance's order list, which can always be written again from the run's tables."""

import secrets
from collections.abc import Callable

import pandas as pd

from .damage import DamagedFileError
from .files import move, replace_file, writing_to
from .runs import ORDERS_FILE, Run


def restore_order_list(run: Run, render: Callable[[pd.DataFrame], bytes]) -> list[str]:
    """Write a deleted or changed order list again, and return a note if that was needed.

    `render` makes the file from the run's rows of the view `orders`.
    """
    if not run.stored or ORDERS_FILE not in run.files:
        return []
    try:
        run.read_file(ORDERS_FILE)
    except DamagedFileError:
        content = render(run.table("orders"))
    else:
        return []
    path = run.folder / ORDERS_FILE
    fault = "was missing"
    if path.exists():
        kept = path.with_name(f"{ORDERS_FILE}.changed-{secrets.token_hex(3)}")
        with writing_to(kept):
            move(path, kept)
        fault = f"had been changed (that copy is now {kept.name})"
    replace_file(path, content)
    return [
        f"{path} {fault}, and was written again from the run's tables. "
        f"These are the orders of {run.as_of}, not new ones."
    ]
