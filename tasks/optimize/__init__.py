"""The optimize step: from a market, its estimates and an account to weights and orders."""
