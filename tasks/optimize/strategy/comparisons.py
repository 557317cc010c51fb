"""The keys of [report], with their files read."""

from ..._results import ValidatedMarket
from .loader import Keys, Loader


def report_keys(loader: Loader, market: ValidatedMarket) -> Keys:
    return dict(market.trail.config.report)
