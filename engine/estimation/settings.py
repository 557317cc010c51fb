"""The keys of [estimate] and [scenarios]. docs/config.md gives their meaning."""

import datetime as dt
from typing import Annotated, Any, Generic, Literal, Self

from pydantic import Field, model_validator

from .._settings import Code, Count, NonNegative, Positive, Settings, Share, Table
from .labels import Frame

DEFAULT_COVARIANCE = "shrunk_correlation"

# A source of estimates is chosen by its name, or by giving the keys that only it uses.
_MEAN_SOURCES = {"forecast": ("forecasts", "forecaster"), "black_litterman": ("views",)}
_COVARIANCE_SOURCES = {"factor_model": ("loadings",), "custom": ("estimator",)}


class View(Settings):
    """A Black-Litterman view: the weighted sum of the assets' returns will be `annual_return`."""

    assets: dict[str, float] = Field(min_length=1)
    annual_return: float
    confidence: Annotated[float, Field(gt=0, le=1)] = 0.5
    start: dt.date | None = None
    end: dt.date | None = None


class EstimateKeys(Settings, Generic[Table, Code]):
    window: Annotated[int, Field(ge=2)] | None = None
    min_history: Annotated[int, Field(ge=2)] | None = None
    mean: Literal["shrunk", "sample", "ewma", "zero", "forecast", "black_litterman"] | None = None
    covariance: (
        Literal[
            "shrunk_correlation",
            "ledoit_wolf",
            "sample",
            "ewma",
            "factor",
            "factor_model",
            "custom",
        ]
        | None
    ) = None
    half_life: Positive | None = None
    mean_shrinkage: Share | None = None
    factors: Count = 10
    loadings: Table | None = None
    factor_covariance: Table | None = None
    estimator: Code | None = None
    estimator_options: dict[str, Any] = Field(default_factory=dict)
    forecasts: Table | tuple[Table, ...] | None = None
    forecaster: Code | None = None
    forecast_unit: Literal["row", "year"] = "row"
    forecast_max_age: Annotated[int, Field(ge=0)] | None = None
    missing_forecast: Literal["refuse", "zero"] = "refuse"
    views: tuple[View, ...] | None = None
    market_risk_aversion: NonNegative = 2.5

    @property
    def mean_source(self) -> str:
        return self.mean or self._implied(_MEAN_SOURCES) or "shrunk"

    @property
    def has_default_mean(self) -> bool:
        return not (self.mean or self._implied(_MEAN_SOURCES))

    @property
    def covariance_source(self) -> str:
        return self.covariance or self._implied(_COVARIANCE_SOURCES) or DEFAULT_COVARIANCE

    @property
    def forecast_tables(self) -> tuple[Table, ...]:
        """One table for each period that has forecasts of its own."""
        if self.forecasts is None:
            return ()
        return self.forecasts if isinstance(self.forecasts, tuple) else (self.forecasts,)

    def _implied(self, sources: dict[str, tuple[str, ...]]) -> str | None:
        return next((name for name, keys in sources.items() if self._given(keys)), None)

    def _given(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        for key, chosen, sources in (
            ("mean", self.mean_source, _MEAN_SOURCES),
            ("covariance", self.covariance_source, _COVARIANCE_SOURCES),
        ):
            for name, keys in sources.items():
                given = self._given(keys)
                if given and name != chosen:
                    raise ValueError(f'{given[0]} is used only with {key} = "{name}"')
                if name == chosen != "black_litterman" and len(given) != 1:
                    raise ValueError(f'{key} = "{name}" needs {" or else ".join(keys)}')
        if self.factor_covariance is not None and self.loadings is None:
            raise ValueError("factor_covariance needs loadings")
        if self.window and self.min_history and self.min_history > self.window:
            raise ValueError("min_history cannot be longer than window")
        return self


class ScenarioKeys(Settings, Generic[Table]):
    method: Literal["historical", "bootstrap", "normal", "student_t", "file"] | None = None
    count: Annotated[int, Field(ge=2)] = 1000
    block: Count = 5
    half_life: Positive | None = None
    degrees_of_freedom: Annotated[float, Field(gt=2)] = 5.0
    recenter: bool | None = None
    file: Table | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    store: bool = False

    @property
    def source(self) -> str:
        return self.method or ("historical" if self.file is None else "file")

    @model_validator(mode="after")
    def _file_goes_with_its_method(self) -> Self:
        if (self.source == "file") != (self.file is not None):
            raise ValueError('method = "file" and the key file go together')
        return self


# With their tables and code loaded.
Estimate = EstimateKeys[Frame, Any]
Scenarios = ScenarioKeys[Frame]
