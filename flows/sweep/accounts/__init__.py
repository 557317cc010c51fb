"""Rebalancing many accounts: the steps of one rebalance, a batch at a time."""
