"""From one date's holdings, estimates and mandate to its weights and orders."""
