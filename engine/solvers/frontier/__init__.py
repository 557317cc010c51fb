"""Self-financing rebalancing: costs are paid out of the portfolio (Braun, chapter 5)."""
