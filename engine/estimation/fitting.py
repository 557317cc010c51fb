"""What a user's estimator or policy makes of a window. Objects follow scikit-learn or skfolio."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Floats
from ..errors import InputError, NonFiniteError, ShapeError
from ..model.covariance import Covariance, DenseCovariance, FactorCovariance, as_covariance
from ..model.inputs import floats, listing, order_for
from .covariance import by_label
from .labels import require_known, with_text_labels
from .usercode import call_user_code, fitted_mean

# Published weights are rounded, and need not add up to exactly 1.
WEIGHT_ROUNDING = 0.01
# An outside solver leaves weights of this size where it means none.
_SOLVER_DUST = 1e-7


@dataclass(frozen=True)
class Fitted:
    """Per row of data. Each is None where the estimator gives none."""

    covariance: Covariance | None = None
    mean: Floats | None = None


def fit_estimator(estimator: Any, options: Mapping[str, Any], returns: pd.DataFrame) -> Fitted:
    if options and hasattr(estimator, "fit") and not isinstance(estimator, type):
        raise InputError(
            "estimate.estimator_options cannot reach an estimator that is already made. Name its "
            "class, or make it with those options and leave the key out."
        )

    def estimate() -> tuple[Any, Any]:
        model = estimator(**options) if isinstance(estimator, type) else estimator
        if not hasattr(model, "fit"):
            return np.nan if (found := model(returns, **options)) is None else found, None
        model.fit(returns)
        if hasattr(model, "return_distribution_"):
            return model.return_distribution_.covariance, fitted_mean(model)
        if hasattr(model, "mu_") and not hasattr(model, "covariance_"):
            return None, fitted_mean(model)
        return model.covariance_, None

    covariance, mean = call_user_code("estimate.estimator", returns.index[-1], estimate)
    return Fitted(
        None if covariance is None else _joined(covariance, returns.columns),
        None
        if mean is None
        else _by_asset(mean, returns.columns, "The mean of estimate.estimator"),
    )


def policy_weights(policy: Any, returns: pd.DataFrame) -> Floats:
    """An asset that a labelled result leaves out has no weight."""

    def choose() -> Any:
        model = policy() if isinstance(policy, type) else policy
        if not hasattr(model, "fit"):
            return model(returns)
        model.fit(returns)
        return model.weights_

    chosen = call_user_code("objective.policy", returns.index[-1], choose)
    weights = _by_asset(chosen, returns.columns, "The result of objective.policy")
    if not np.isfinite(weights).all():
        names = listing(returns.columns[~np.isfinite(weights)])
        raise NonFiniteError(f"objective.policy gave no finite weight for {names}")
    if not abs(weights.sum() - 1) <= WEIGHT_ROUNDING:
        raise InputError(
            f"On {returns.index[-1]:%Y-%m-%d} the weights of objective.policy add up to "
            f"{weights.sum():g}. Make them add up to 1; constraints.budget keeps cash or borrows."
        )
    weights = np.where(abs(weights) < _SOLVER_DUST, 0.0, weights)
    return weights / weights.sum()


def _by_asset(result: Any, assets: pd.Index, what: str) -> Floats:
    if isinstance(result, dict | pd.Series):
        labelled = with_text_labels(pd.Series(result))
        require_known(labelled.index, assets, what, "the window's assets")
        result = labelled.reindex(assets, fill_value=0.0)
    values = np.array(floats(what, result))
    if values.shape != (len(assets),):
        raise ShapeError(f"{what} needs one number for each of the {len(assets)} assets.")
    return values


def _joined(result: Any, columns: pd.Index) -> Covariance:
    assets, what = tuple(columns), "The result of estimate.estimator"
    if isinstance(result, pd.DataFrame):
        result = by_label(result, list(assets), what)
    size = result.size if isinstance(result, Covariance) else np.shape(result)[:1]
    if size not in (len(assets), (len(assets),)):
        raise ShapeError(f"{what} must cover the {len(assets)} assets that it was given.")
    if isinstance(result, FactorCovariance):
        order = order_for(what, result.labels or assets, assets)
        rows = np.arange(len(assets)) if order is None else order
        return FactorCovariance(result.loadings[rows], result.specific_variance[rows])
    if isinstance(result, np.ndarray) and result.shape == (len(assets), len(assets)):
        # Labelled for the check's messages only: the date loop wants arrays back from the solver.
        return DenseCovariance(as_covariance(pd.DataFrame(result, columns, columns)).dense())
    return as_covariance(result)
