"""Plain text, tables and progress. Nothing that a user wrote is ever read as markup."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

# Wide enough that no number is ever cut short. A narrow terminal wraps the lines instead.
_UNLIMITED = 10_000


def say(text: str = "") -> None:
    with while_read():
        print(text)


@contextmanager
def while_read() -> Iterator[None]:
    """A reader such as `head` may leave early. The command goes on, to its own exit code."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def nearby(path: Path | str) -> str:
    """A path, from the current folder where it lies within it."""
    path, here = Path(path), Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def print_table(
    headers: Sequence[str], numeric: Sequence[bool], rows: Sequence[Sequence[str]]
) -> None:
    columns = (
        Column(Text(header), justify="right" if is_number else "left")
        for header, is_number in zip(headers, numeric, strict=True)
    )
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=_UNLIMITED)
    with console.capture() as drawn:
        console.print(table)
    say("\n".join(line.rstrip() for line in drawn.get().splitlines()))


@dataclass
class _Display:
    bar: Progress
    step: str = ""

    def begin(self, step: str) -> None:
        if step != self.step:
            self.step = step
            for task in self.bar.task_ids:
                self.bar.remove_task(task)
            self.bar.add_task(step, total=None, count="")

    def progress(self, done: int, total: int) -> None:
        count = f"{done:,}/{total:,}"
        self.bar.update(self.bar.task_ids[0], completed=done, total=total, count=count)


@contextmanager
def progress_display(hidden: bool) -> Iterator[_Display]:
    """One line on a terminal's standard error, gone when the work is done."""
    console = Console(stderr=True)
    with Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        refresh_per_second=5,
        disable=hidden or not console.is_terminal,
    ) as bar:
        yield _Display(bar)
