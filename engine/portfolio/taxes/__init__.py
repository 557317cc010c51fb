"""Tax lots: their ledger, and the tax on their gains. docs/taxes.md has the conventions."""
