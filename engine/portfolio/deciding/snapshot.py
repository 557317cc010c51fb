"""Where an account stands when it decides."""

from dataclasses import dataclass

from ..._types import Bools, Floats
from ...estimation.history import Universe
from ..accounting.costs import Quote
from ..taxes.lots import TaxLots
from ..taxes.queue import LotQueue


@dataclass(frozen=True)
class Snapshot:
    """Arrays run over the universe. Orders still in flight are counted as filled.

    Attributes:
        held: Shares.
        cash: Net of what is owed.
        weights: Of what is held, as shares of the whole value.
        target: What costs are measured from: `weights`, or without drift the previous optimum.
        eligible: Members with enough history, which may be bought.
        frozen: To be left as they are.
        unknown: Frozen only for want of data to trust. Its share of the money waits.
        leaving: To be closed, as fast as the limits on trading allow.
        volume: The mean value traded a row, as a weight, when a limit needs it.
        day, fill_day: Counted from 1970. The second is when its orders are expected to fill.
        lots, queue: With `[tax]`, the open lots, and the universe's in their order of sale.
        raises_cash: The decision is off the schedule, and only meant to pay for a withdrawal.
    """

    row: int
    universe: Universe
    quote: Quote
    held: Floats
    cash: float
    weights: Floats
    target: Floats
    eligible: Bools
    frozen: Bools
    unknown: Bools
    leaving: Bools
    volume: Floats | None
    day: int
    fill_day: int
    lots: TaxLots | None
    queue: LotQueue | None
    raises_cash: bool = False

    @property
    def free(self) -> Bools:
        """The assets whose weight the objective chooses."""
        return self.eligible & ~self.frozen & ~self.leaving
