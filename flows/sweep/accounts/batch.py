"""A batch of accounts on its way through the steps. A fault ends one account, and no other."""

from collections.abc import Mapping
from typing import TypeVar

from ....tasks._results import Approved, Portfolio, ValidatedMarket, attempted, result, trail_of
from ....tasks._step import Step, begin
from ....tasks.store import Run
from ....tasks.store.step import Refusal, store_each
from ....tasks.validate import validate_each
from ...runtime.webhook import event_of
from .deciding import Decider, Prepared
from .opening import Opener

End = Portfolio | Prepared | Approved | Run | Exception
_Stage = TypeVar("_Stage")


@result
class Batch:
    """How far each account has come. Prefect keeps every step's result, so they share one dict."""

    ends: dict[str, End]

    def after(self, further: Mapping[str, End]) -> "Batch":
        self.ends.update(further)
        return Batch(self.ends)

    def at(self, kind: type[_Stage]) -> dict[str, _Stage]:
        return {name: end for name, end in self.ends.items() if isinstance(end, kind)}

    def take(self, name: str) -> Run | Exception:
        end = self.ends.pop(name)
        assert isinstance(end, Run | Exception)
        return end


@Step
def load_books(market: ValidatedMarket, opener: Opener, part: slice) -> Batch:
    """`market` is the opener's. It shows Prefect what this step follows."""
    return Batch({member.name: opener.open(member) for member in opener.members[part]})


@Step
def estimate_and_validate(batch: Batch, decider: Decider) -> Batch:
    portfolios = batch.at(Portfolio)
    return batch.after({name: attempted(decider.prepared, p) for name, p in portfolios.items()})


def optimize_portfolios(batch: Batch, decider: Decider) -> Batch:
    """The workers' calls are the tasks. Within a task, Prefect would send them its arguments."""
    begin("optimize portfolios")
    batch.ends.update(decider.decide(batch.at(Prepared)))
    return batch


@Step
def validate_order_lists(batch: Batch) -> Batch:
    portfolios = batch.at(Portfolio)
    return batch.after(dict(zip(portfolios, validate_each([*portfolios.values()]), strict=True)))


@Step
def store_runs(batch: Batch, dry_run: bool) -> Batch:
    """Publish what was approved, and record what was refused. A fault of the disk is raised."""
    new: dict[str, Approved | Refusal] = {}
    for name, end in batch.ends.items():
        if isinstance(end, Approved):
            new[name] = end
        elif isinstance(end, Exception) and (trail := trail_of(end)) and event_of(end) != "failed":
            new[name] = Refusal(trail, "rebalance", event_of(end), str(end))
    stored = zip(new, store_each(list(new.values()), dry_run), strict=True)
    return batch.after({name: run for name, run in stored if isinstance(new[name], Approved)})
