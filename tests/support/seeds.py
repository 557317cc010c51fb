"""How many seeded problems a property test draws."""

import os

import pytest


def seed_blocks(quick, thorough, size=50):
    """Parametrises `seeds`. `make test-thorough` sets TRIMTAB_THOROUGH for the larger count."""
    count = thorough if os.environ.get("TRIMTAB_THOROUGH") else quick
    blocks = [range(first, min(first + size, count)) for first in range(0, count, size)]
    return pytest.mark.parametrize("seeds", blocks, ids=lambda block: f"from-{block.start}")
