"""Who has already handed out the orders of a run that a sweep finds in the store."""

from datetime import date
from functools import cached_property

from ....tasks.store import Run, Store
from ....tasks.store.damage import DamagedFileError


class Issuers:
    """A sweep stores its accounts first, and hands out their orders when it is stored itself."""

    def __init__(self, store: Store, day: date) -> None:
        self._store, self._day = store, day

    def of(self, run: Run) -> str | None:
        """The run whose order file lists them, or None if their sweep was interrupted.

        Raises:
            DamagedFileError: The sweep that may have listed them cannot be read.
        """
        if (sweep := run.details.get("sweep")) is None:
            return run.run_id
        issuers, damaged = self._found
        if run.run_id in issuers:
            return issuers[run.run_id]
        for name, fault in damaged.items():
            if name == sweep:
                return sweep
            # A name starts with its second, and only a later sweep can have listed them.
            if name.partition("-")[0] >= sweep.partition("-")[0]:
                remedy = f"It may have listed the orders of {run.run_id}. Restore it from a backup."
                raise DamagedFileError(fault.path, remedy)
        return None

    @cached_property
    def _found(self) -> tuple[dict[str, str], dict[str, DamagedFileError]]:
        issuers, damaged = {}, {}
        for sweep in self._store.sweeps():
            try:
                if sweep.as_of == self._day:
                    accounts = sweep.arrow("accounts").select(["member_run_id", "issued_by"])
                    issuers |= dict(zip(*accounts.to_pydict().values(), strict=True))
            except DamagedFileError as fault:
                damaged[sweep.run_id] = fault
        return issuers, damaged
