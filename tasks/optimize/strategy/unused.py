"""Settings that were given and that the chosen methods never read.

They are noted and not refused, since one config may serve a sweep over several methods.
"""

from collections.abc import Iterator, Sequence

from pydantic import BaseModel

from ....engine.estimation.scenarios import UTILITY_COLUMNS
from ....engine.portfolio import Strategy
from ....engine.portfolio.compatibility import differs, uses_scenarios

# For each key, the choices that read it.
_BY_KIND = {
    "risk_aversion": ("mean_variance", "min_variance", "tracking_error"),
    "decay": ("mean_variance",),
    "gamma": ("power_utility",),
    "loss_slope": ("kinked_utility", "concave_gains"),
    "gain_slope": ("kinked_utility",),
    "reference": ("kinked_utility", "concave_gains", "prospect"),
    "curvature": ("concave_gains",),
    **dict.fromkeys(("level", "return_weight"), ("cvar",)),
    **dict.fromkeys(("loss_aversion", "gain_power", "loss_power"), ("prospect",)),
}
_BY_MEAN = {"mean_shrinkage": ("shrunk",), "market_risk_aversion": ("black_litterman",)}
_BY_COVARIANCE = {"factors": ("factor",), "estimator_options": ("custom",)}
_BY_METHOD = {
    "count": ("bootstrap", "normal", "student_t"),
    "block": ("bootstrap",),
    "half_life": ("historical", "bootstrap"),
    "degrees_of_freedom": ("student_t",),
}


def unused_settings(strategy: Strategy, assets: Sequence[str]) -> Iterator[str]:
    estimate, kind, method = strategy.estimate, strategy.objective.kind, strategy.scenarios.source
    mean, covariance = estimate.mean_source, estimate.covariance_source
    for section, choice, chosen, readers in (
        ("objective", "kind", kind, _BY_KIND),
        ("estimate", "mean", mean, _BY_MEAN),
        ("estimate", "covariance", covariance, _BY_COVARIANCE),
        ("scenarios", "method", method, _BY_METHOD),
    ):
        for key in _changed(getattr(strategy, section)):
            if key in readers and chosen not in readers[key]:
                yield f'{section}.{key} has no effect, since {section}.{choice} is "{chosen}".'
    if estimate.half_life and "ewma" not in (mean, covariance):
        yield 'estimate.half_life has no effect, since neither mean nor covariance is "ewma".'
    if _changed(strategy.scenarios) and not uses_scenarios(strategy):
        yield f'[scenarios] has no effect, since objective.kind is "{kind}".'
    else:
        yield from _unused_columns(strategy, assets)


def _unused_columns(strategy: Strategy, assets: Sequence[str]) -> Iterator[str]:
    objective, table = strategy.objective, strategy.scenarios.file
    for name in UTILITY_COLUMNS:
        kinds = _BY_KIND[name] if name == "reference" else ("kinked_utility",)
        is_given = table is not None and name in table and name not in assets
        if is_given and (objective.kinks or objective.kind not in kinds):
            yield f"The column {name} of scenarios.file has no effect on this objective."


def _changed(section: BaseModel) -> list[str]:
    """The keys that differ from their defaults."""
    fields = type(section).model_fields
    defaults = {key: field.get_default(call_default_factory=True) for key, field in fields.items()}
    return [key for key, value in section if differs(value, defaults[key])]
