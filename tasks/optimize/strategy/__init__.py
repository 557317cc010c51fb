"""From a config and the files that it names to a strategy, a market and an opening book."""

from .setup import Setup, build_market, prepare_strategy

__all__ = ["Setup", "build_market", "prepare_strategy"]
