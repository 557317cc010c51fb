"""A run's order files, which can always be written again from its tables."""

import secrets
from collections.abc import Callable, Mapping

from .damage import DamagedFileError
from .files import move, replace_file, writing_to
from .runs import Run


def restore_order_files(run: Run, render: Callable[[Run], Mapping[str, bytes]]) -> list[str]:
    """Write deleted or changed order files again, and return a note for each.

    `render` makes all of the run's order files, by name.
    """
    damaged = [name for name in run.order_files if run.stored and not _is_whole(run, name)]
    contents = render(run) if damaged else {}
    return [_restore(run, name, contents[name]) for name in damaged]


def _is_whole(run: Run, name: str) -> bool:
    try:
        run.read_file(name)
    except DamagedFileError:
        return False
    return True


def _restore(run: Run, name: str, content: bytes) -> str:
    path, fault = run.folder / name, "was missing"
    if path.exists():
        kept = path.with_name(f"{name}.changed-{secrets.token_hex(3)}")
        with writing_to(kept):
            move(path, kept)
        fault = f"had been changed (that copy is now {kept.name})"
    replace_file(path, content)
    return (
        f"{path} {fault}, and was written again from the run's tables. "
        f"These are the orders of {run.as_of}, not new ones."
    )
