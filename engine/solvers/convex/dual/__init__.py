"""Newton's method on the dual, whose unknowns are the exposures, the rows' multipliers and the
caps' prices.

The Hessian is split into a diagonal and a *coupling* M. Given the unknowns, each weight is a
closed-form threshold, which leaves it exactly on its kink or bound. A deviation's unknown is what
it adds to the risk aversion, so all deviations must be on the objective's covariance.

`plans` answers the unknowns with whole paths, and `budget` is the commonest case as one kernel.
Where an asset's cost is convex only piece by piece, `envelope` turns the same dual into a bound.
"""
