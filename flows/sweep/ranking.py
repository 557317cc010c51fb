"""The view `members`, which ranks the members of a sweep."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ...data_contracts.config import Config
from ...data_contracts.config.redaction import redact, redact_settings
from ...data_contracts.schemas import METRICS
from .members import Member

_MORE_IS_BETTER = ("sharpe", "growth")


def rank_members(config: Config, rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Best first, and those that failed last, with no rank."""
    columns = ["member", "member_run_id", "status", *METRICS, "settings", "message"]
    table = pd.DataFrame(list(rows)).reindex(columns=columns)
    by = ranked_by(config)
    table = table.sort_values(
        ["status", by], ascending=[True, by not in _MORE_IS_BETTER], kind="stable"
    )
    ranks = pd.Series(range(1, len(table) + 1), table.index, dtype="Int64")
    return table.assign(rank=ranks.where(table["status"] == "completed"))


def ranked_by(config: Config) -> str:
    """One rebalance has no growth or risk to compare, only its trading."""
    by = config.sweep.rank_by
    return by if config.sweep.run == "backtest" or by == "costs" else "turnover"


def completed_row(member: Member, run_id: str, measures: Mapping[str, Any]) -> dict[str, Any]:
    return _row(member) | {
        "status": "completed",
        "message": "",
        "member_run_id": run_id,
        **measures,
    }


def failed_row(member: Member, error: Exception) -> dict[str, Any]:
    return _row(member) | {
        "status": "failed",
        "message": redact(str(error) or type(error).__name__),
    }


def _row(member: Member) -> dict[str, Any]:
    settings = json.dumps(redact_settings(dict(member.settings)), default=str)
    return {"member": member.name, "settings": settings}
