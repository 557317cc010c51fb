"""Accounts that have dropped out of an export, where nothing else lists them."""

from collections.abc import Sequence
from contextlib import suppress

from ....data_contracts.config import Config
from ....tasks.store import Store
from ....tasks.store.damage import DamagedFileError
from ..members import Member


def absentees(store: Store, config: Config, members: Sequence[Member]) -> list[str]:
    """Those of the last sweep of the same export. A table fails its absent accounts itself."""
    if config.sweep.table or not (export := config.sweep.positions):
        return []
    for sweep in reversed(store.sweeps()):
        # A damaged sweep is reported where its orders matter.
        with suppress(DamagedFileError):
            if str(export) in sweep.record["inputs"]:
                before = sweep.arrow("accounts")["account"].to_pylist()
                return sorted(set(before) - {member.name for member in members})
    return []
