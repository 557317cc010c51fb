"""A sweep: of backtests, or of accounts to rebalance."""

from datetime import date

from ...data_contracts.config import Config, ConfigError
from ..outcome import Outcome, failures_reported
from .accounts.flow import sweep_accounts
from .backtests import sweep_backtests
from .ending import judged


def sweep(
    config: Config,
    as_of: date | None = None,
    dry_run: bool = False,
    redo: bool = False,
    strict: bool = False,
) -> Outcome:
    """With `strict`, the outcome is a failure if any member failed."""
    with failures_reported(config, "sweep", dry_run):
        if config.sweep.run == "rebalance":
            return judged(sweep_accounts(config, as_of, dry_run, redo), strict)
        if dry_run or redo:
            raise ConfigError(
                "This sweep runs backtests, which issue no orders. To rebalance its accounts, set "
                'sweep.run = "rebalance". Otherwise leave out --dry-run and --redo.'
            )
        return judged(sweep_backtests(config, as_of), strict)
