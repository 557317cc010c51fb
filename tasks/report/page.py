"""One HTML file for a run, made from the store alone."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2

from ..store import Run, Store
from ..store.files import replace_file
from . import tables
from .backtest import backtest_blocks
from .charts import Chart
from .estimate import estimate_blocks
from .formats import Figures, Table
from .frontier import frontier_blocks
from .rebalance import rebalance_blocks
from .summary import headline
from .sweep import sweep_blocks

_MOST_FINDINGS = 300
# A longer table gets a filter, and is cut to this on paper.
_SHORT_ROWS = 25


def write_report(store: Store, run: Run, path: Path | None = None) -> Path:
    """Write the page, by default over the last one of its kind: each carries 5 MB of Plotly."""
    path = path or store.path / "reports" / f"{_subject(run)}.html"
    replace_file(path, render(store, run).encode())
    return path


def render(store: Store, run: Run) -> str:
    blocks = [block for block in _blocks(store, run) if not isinstance(block, Table) or block.rows]
    figures = [block.figure for block in blocks if isinstance(block, Chart)]
    checks = run.table("checks")
    return _template().render(
        title=_title(run),
        headline=_superseded(store, run) + headline(run),
        run=run.record,
        stored=run.stored,
        # The page may go to a client, who has no use for this machine's folders.
        inputs=[(Path(name).name, digest) for name, digest in run.record["inputs"].items()],
        blocks=blocks,
        short_rows=_SHORT_ROWS,
        figures=figures,
        contracts=checks["contract"].nunique(),
        failed=tables.failed_checks(run)["contract"].nunique(),
        style=_asset(__package__, "page.css"),
        plotly=_asset("plotly", "package_data/plotly.min.js") if figures else "",
    )


def _blocks(store: Store, run: Run) -> Iterator[Chart | Table | Figures]:
    match run.kind if run.status == "completed" else None:
        case "backtest":
            yield from backtest_blocks(run)
        case "rebalance":
            yield from rebalance_blocks(run)
        case "estimate":
            yield from estimate_blocks(run)
        case "sweep":
            yield from sweep_blocks(store, run)
        case "frontier":
            yield from frontier_blocks(run)
    yield tables.contracts(run)
    yield tables.findings(run, _MOST_FINDINGS)


def _superseded(store: Store, run: Run) -> str:
    later = store.replacement(run)
    return f"REPLACED by {later.run_id}: do not place these orders. " if later else ""


def _title(run: Run) -> str:
    if run.status != "completed":
        return f"{run.kind.capitalize()} {run.status}"
    return run.kind.capitalize() if run.stored else "Dry run"


def _subject(run: Run) -> str:
    if not run.stored:
        return "dry-run"
    book = run.record["book"]
    return f"{run.kind}-{book}" if book else run.kind


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    environment.tests["figures"] = lambda block: isinstance(block, Figures)
    return environment.from_string(_asset(__package__, "page.html"))


def _asset(package: str | None, name: str) -> str:
    return files(str(package)).joinpath(name).read_text(encoding="utf-8")
