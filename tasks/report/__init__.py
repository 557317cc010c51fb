"""What a run has to say: tables for the terminal, and one HTML page that works offline."""

from .page import write_report

__all__ = ["write_report"]
