"""The sections that say where and when runs happen, as opposed to what they decide."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from .base import ConfigPath, Section

# Members of a sweep share one ingest, one market gate and one store.
_SHARED_BY_MEMBERS = ("data", "contracts", "store", "schedule", "sweep", "notify", "orders")
_BY_ASSET = ("objective.benchmark", "objective.tolerance")


def is_book_name(name: str) -> bool:
    return 0 < len(name) <= 64 and all(c.isalnum() or c in "-_" for c in name)


def _usable_in_a_path(name: str) -> str:
    if not is_book_name(name):
        raise ValueError(f"{name!r} must be 1 to 64 letters, digits, dashes or underscores")
    return name


Name = Annotated[str, AfterValidator(_usable_in_a_path)]
Text = Annotated[str, Field(min_length=1)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class StoreConfig(Section):
    """Where results are kept.

    Attributes:
        path: The store's folder.
        covariances: Whether a run for one date stores its covariance; unset, up to 1,000 assets.
    """

    path: ConfigPath = Field(default=Path("store"), validate_default=True)
    covariances: bool | None = None


class BookConfig(Section):
    """The account that `trimtab rebalance` keeps.

    Attributes:
        name: Tells apart accounts that share a store.
        positions: A positions file that every run reconciles the book with. Without one the
            book is a paper account.
    """

    name: Name = "main"
    positions: ConfigPath | None = None


class ScheduleConfig(Section):
    """When `trimtab serve` runs.

    Attributes:
        cron: Minute, hour, day of month, month and day of week, in `timezone`.
        timezone: An IANA name. The default is the exchange's own.
        calendar: An exchange-calendars code; days on which it is closed are skipped.
        decide: "when_due" decides once per `rebalance.every` and otherwise only fills and
            values the book; "always" decides on every run.
        port: Of the local Prefect server, when none is configured; 0 takes any free one.
        retries: How often an ingest that met a passing fault is tried again, in any command.
        retry_seconds: The wait before the first retry. It doubles each time.
    """

    cron: str = "0 18 * * 1-5"
    timezone: str | None = None
    calendar: str = "XNYS"
    decide: Literal["when_due", "always"] = "when_due"
    port: int = Field(default=4200, ge=0, le=65535)
    retries: int = Field(default=3, ge=0, le=10)
    retry_seconds: NonNegative = 5.0

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                raise ValueError(f'{name!r} is not a time zone such as "Europe/London"') from None
        return name


class SweepConfig(Section):
    """What `trimtab sweep` runs: every combination of `grid`, for each of `accounts`.

    Attributes:
        grid: For each dotted key, such as "objective.risk_aversion", the values to try.
        accounts: For each account's name, the dotted keys that it sets differently.
        table: A file with a row for each account, and a column for each key that it sets.
        positions: One export of all the accounts, with an account column.
        models: For each name, the dotted keys of the accounts that give it as their `model`.
        run: "backtest", or "rebalance" to advance each account's own book, as with `positions`.
        rank_by: The metric that orders the table, best first.
        workers: Processes of the local Dask cluster. The default is one per core.
        scheduler: The address of a running Dask scheduler, used in place of a local cluster.
    """

    grid: dict[str, list[Any]] = Field(default_factory=dict)
    accounts: dict[Text, dict[str, Any]] = Field(default_factory=dict)
    table: ConfigPath | None = None
    positions: ConfigPath | None = None
    models: dict[Text, dict[str, Any]] = Field(default_factory=dict)
    run: Literal["backtest", "rebalance"] = "backtest"
    rank_by: Literal["sharpe", "growth", "volatility", "drawdown", "turnover", "costs"] = "sharpe"
    workers: int | None = Field(default=None, ge=1)
    scheduler: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _an_export_is_for_rebalancing(cls, keys: Any) -> Any:
        has_export = isinstance(keys, Mapping) and keys.get("positions")
        return {"run": "rebalance", **keys} if has_export else keys

    @field_validator("grid", mode="before")
    @classmethod
    def _dotted_grid(cls, grid: Any) -> Any:
        return _dotted(grid) if isinstance(grid, Mapping) else grid

    @field_validator("accounts")
    @classmethod
    def _dotted_accounts(cls, accounts: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {name: dotted_account(keys) for name, keys in accounts.items()}

    @field_validator("models")
    @classmethod
    def _dotted_models(cls, models: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {
            name: _dotted(keys, lambda key, _: key in _BY_ASSET) for name, keys in models.items()
        }

    @model_validator(mode="after")
    def _members_can_run_together(self) -> Self:
        for key, values in self.grid.items():
            if not values:
                raise ValueError(f"grid lists no value for {key}")
        for settings in (self.grid, *self.accounts.values(), *self.models.values()):
            for key in filter(is_shared, settings):
                raise ValueError(f"{key} is shared by all members and cannot vary")
        for name, settings in self.models.items():
            for key in (
                key for key in settings if key.split(".")[0] in ("book", "orders", "model")
            ):
                raise ValueError(f"{key} belongs to an account, not to the model {name}")
        if self.positions and self.run != "rebalance":
            raise ValueError('positions is for run = "rebalance"; a backtest follows no export')
        if self.run == "rebalance" and self.grid:
            raise ValueError('run = "rebalance" takes accounts and no grid: a book trades once')
        return self


class FrontierConfig(Section):
    """What `trimtab frontier` draws.

    Attributes:
        points: On each frontier, both ends included.
        cost_multiples: One frontier for each multiple of the configured costs.
        max_cost: A cap on the costs paid, as a fraction of the portfolio.
    """

    points: int = Field(default=21, ge=2, le=1000)
    cost_multiples: tuple[NonNegative, ...] = Field(default=(0.0, 1.0, 5.0), min_length=1)
    max_cost: NonNegative | None = None


class NotifyConfig(Section):
    """Where failures and refusals are reported.

    Attributes:
        webhook: An address that is sent a JSON POST. It is never written to the store.
        webhook_env: The environment variable that holds that address.
    """

    webhook: SecretStr | None = None
    webhook_env: str | None = None

    @model_validator(mode="after")
    def _one_web_address(self) -> Self:
        if self.webhook_env is not None and "/" in self.webhook_env:
            raise ValueError("webhook_env is a variable's name; give an address as webhook")
        if self.webhook is not None:
            if self.webhook_env is not None:
                raise ValueError("give webhook or webhook_env, not both")
            if not is_web_address(self.webhook.get_secret_value()):
                raise ValueError("webhook must start with http:// or https://")
        return self


def split_key(dotted: str) -> list[str]:
    """A symbol such as BRK.B has a dot of its own."""
    return dotted.split(".", 2 if dotted.startswith(_BY_ASSET) else -1)


def dotted_account(keys: Mapping[str, Any]) -> dict[str, Any]:
    """An account's tables add to its model's, key by key, but for a whole mix."""
    return _dotted(keys, _is_whole_mix)


def is_web_address(address: str) -> bool:
    parts = urlsplit(address)
    return parts.scheme in ("http", "https") and bool(parts.netloc)


def is_shared(key: str) -> bool:
    """Whether a dotted key must be the same for all members of a sweep."""
    return key.split(".")[0] in _SHARED_BY_MEMBERS and key != "orders.account"


def _is_whole_mix(key: str, weights: Mapping[str, Any]) -> bool:
    """Weights that add up to 1 take the place of the config's. Fewer only change some of them."""
    numbers = [weight for weight in weights.values() if isinstance(weight, int | float)]
    return key == "objective.benchmark" and round(abs(sum(numbers) - 1), 9) <= 0.01


def _dotted(
    table: Mapping[str, Any],
    is_one_value: Callable[[str, Mapping[str, Any]], bool] = lambda *_: False,
    prefix: str = "",
) -> dict[str, Any]:
    """TOML reads an unquoted dotted key as nested tables; both spellings mean the same here."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and not is_one_value(prefix + key, value):
            flat |= _dotted(value, is_one_value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
