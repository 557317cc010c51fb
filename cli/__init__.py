"""The `trimtab` command."""

from .entry import main

__all__ = ["main"]
