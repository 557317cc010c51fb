"""The sweep's own run, gathered as its accounts end."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from ....data_contracts.schemas import LOCAL_COLUMNS, TABLES
from ....data_contracts.suites import Validation
from ....engine.errors import InputError
from ....engine.model.inputs import listing
from ....tasks._results import Approved, AuditTrail
from ....tasks.optimize.book.currencies import currency_details
from ....tasks.optimize.book.orders import restore_orders, sweep_files
from ....tasks.report.formats import counted
from ....tasks.store import Run
from ...runtime.webhook import event_of
from ..members import Member
from ..ranking import completed_row, failed_row, rank_members, ranked_by
from .absent import absentees
from .issued import Issuers
from .opening import Opener
from .standing import standing
from .washes import Washes

_GATHERED = {
    "account_orders": "orders",
    "account_exchanges": "exchanges",
    "account_lot_sales": "lot_sales",
}


class Summary:
    """It keeps only rows and sentences, so that the accounts' own results can be let go."""

    def __init__(self, opener: Opener, dry_run: bool, redo: bool) -> None:
        self._opener, self._market, self._dry_run, self._redo = opener, opener.market, dry_run, redo
        self._config = opener.market.trail.config
        self._issuers = Issuers(opener.books.store, opener.market.last_date)
        self._accounts: list[dict[str, Any]] = []
        self._members: list[dict[str, Any]] = []
        self._rows = {view: [TABLES[view].remove(0).empty_table()] for view in _GATHERED}
        self._notes: dict[str, list[str]] = {}
        self._broker_accounts: dict[str, str] = {}
        self._washes = Washes(self._config, opener.members)
        self._found = self._recovered = 0
        self.first_error: Exception | None = None

    @property
    def count(self) -> int:
        return len(self._accounts)

    def add(self, member: Member, end: Run | Exception) -> None:
        try:
            row = (
                self._failed(member, end) if isinstance(end, Exception) else self._ran(member, end)
            )
        except InputError as error:
            row = self._failed(member, error)
        self._accounts.append(
            {"account": member.name, "book": str(member.settings["book.name"]), **row}
        )

    def ranking(self) -> pd.DataFrame:
        return rank_members(self._config, self._members)

    def trail(self, of_estimates: Sequence[Validation]) -> AuditTrail:
        return self._market.trail.adding(
            *self._opener.books.all_revisions,
            *of_estimates,
            notes=(*self._common_notes(), *self._own_notes(), *self._washes.notes()),
            ranked_by=ranked_by(self._config),
            reused=self._found - self._recovered,
            broker_accounts=self._broker_accounts,
            **currency_details(self._market.data),
        )

    def approved(self, trail: AuditTrail, ranking: pd.DataFrame) -> Approved:
        common, washes = set(trail.notes), self._washes.warnings()
        for row in self._accounts:
            if wash := washes.get(row["account"]):
                row["state"], row["message"] = "warned", f"{wash} {row['message']}".strip()
                _add_warnings(row, [wash])
            row["notes"] = " ".join(
                n for n in self._notes.get(row["account"], ()) if n not in common
            )
        tables = {view: pa.concat_tables(parts) for view, parts in self._rows.items()}
        if not trail.details["local_prices"]:
            tables["account_orders"] = tables["account_orders"].drop_columns(list(LOCAL_COLUMNS))
        tables = {
            "accounts": pa.Table.from_pylist(self._accounts, TABLES["accounts"].remove(0)),
            **tables,
        }
        frames = {view: table.to_pandas(date_as_object=False) for view, table in tables.items()}
        files = {} if self._dry_run else sweep_files(frames, self._config.orders, trail.details)
        return Approved(trail, "sweep", {"members": ranking, **tables}, files, self._opener.run_id)

    def _failed(self, member: Member, error: Exception) -> dict[str, Any]:
        self.first_error = self.first_error or error
        self._members.append(row := failed_row(member, error))
        message = row["message"]
        if earlier := self._run_of_today(member):
            fate = "was not replaced" if self._redo else "stands"
            message += f" Its earlier run of this date, {earlier}, {fate}."
        return {"state": event_of(error), "message": message}

    def _run_of_today(self, member: Member) -> str | None:
        try:
            head = self._opener.books.head(str(member.settings["book.name"]))
        except InputError:
            return None
        return head.run_id if head and head.as_of == self._market.last_date else None

    def _ran(self, member: Member, run: Run) -> dict[str, Any]:
        is_found, sweep = run.details.get("sweep") != self._opener.run_id, self._opener.run_id
        issuer, warnings, notes = None, self._opener.without_money(member), run.details["notes"]
        warnings += run.details.get("cautions", ())
        if is_found:
            issuer = self._issuers.of(run)
            warnings += self._opener.changes_since(member, run)
            notes = [*([] if issuer else notes), *restore_orders(run)]
        row: dict[str, Any] = standing(run, warnings) | {"issued_by": issuer or sweep}
        if issuer is None:
            self._gather(member, run)
            _add_warnings(row, warnings)
        self._washes.add(member.name, run)
        self._found += is_found
        self._recovered += is_found and issuer is None
        # That the account was picked from the export is no news here.
        self._notes[member.name] = [note for note in notes if f"read {member.name!r}," not in note]
        turnover = (row["bought"] + row["sold"]) / 2 / row["value"] if row["value"] else 0.0
        measures = {"turnover": turnover, "costs": row["costs"], "final_value": row["value"]}
        self._members.append(completed_row(member, run.run_id, measures))
        return row | ({"member_run_id": None, "issued_by": None} if self._dry_run else {})

    def _gather(self, member: Member, run: Run) -> None:
        tables = {view: run.arrow(own) for view, own in _GATHERED.items()}
        for view, table in tables.items():
            if len(table):
                name = pa.repeat(pa.scalar(member.name, pa.string()), len(table))
                schema = self._rows[view][0].schema
                self._rows[view].append(pa.Table.from_arrays([name, *table.columns], schema=schema))
        if number := member.settings.get("orders.account"):
            self._broker_accounts[member.name] = number

    def _common_notes(self) -> list[str]:
        counts = Counter(note for notes in self._notes.values() for note in notes)
        return [note for note, count in counts.items() if count == len(self._notes)]

    def _own_notes(self) -> Iterator[str]:
        if self._recovered:
            yield (
                f"An interrupted sweep had stored {counted(self._recovered, 'account')} and listed "
                "no orders. Theirs are in this sweep's file, for the first time, unless that "
                "sweep did end and its folder was removed."
            )
        if absent := absentees(self._opener.books.store, self._config, self._opener.members):
            yield (
                f"The last sweep had {listing(absent)}, which the export no longer has, so no "
                "orders were made for that. Unless it was closed, export it too."
            )
        day = self._market.last_date
        replacing = sum(bool(row.get("replaces")) for row in self._accounts)
        if self._dry_run and replacing:
            yield (
                f"{day} has already been run for {counted(replacing, 'account')}. A sweep issues "
                "their orders below only with --redo."
            )
        elif self._redo and not replacing:
            yield f"--redo replaced no run of {day}."


def _add_warnings(row: dict[str, Any], warnings: Sequence[str]) -> None:
    """They go into the order list, beside the account's orders."""
    if warnings:
        row["warning"] = " ".join(filter(None, (row.get("warning"), *warnings)))
