"""The columns of the store's views. docs/store.md says what each means.

A view or a column may be added within a format version: older runs read as empty or null there.
Any other change needs a new version.
"""

import pyarrow as pa

from .report_schemas import REPORT_TABLES
from .tax_schemas import TAX_TABLES

FORMAT_VERSION = 1

_TEXT, _NUMBER, _COUNT, _DATE = pa.string(), pa.float64(), pa.int64(), pa.date32()


def _of_a_run(**columns: pa.DataType) -> pa.Schema:
    return pa.schema({"run_id": _TEXT, **columns})


def _numbers(*names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, _NUMBER)


METRICS = ("growth", "volatility", "sharpe", "drawdown", "turnover", "costs", "final_value")
# A sweep does not rank by these.
FURTHER_METRICS = ("money_weighted", "sortino")
_LEDGER = _numbers("value", "cash", "owed", "flow", "costs", "traded", "financing")
_ORDER = {
    "date": _DATE,
    "asset": _TEXT,
    **_numbers("quantity", "price", "value", "estimated_cost", "weight_before", "weight_after"),
    "local_price": _NUMBER,
    "currency": _TEXT,
}
# Only a run with several currencies writes these.
LOCAL_COLUMNS = ("local_price", "currency")
_EXCHANGE = {"date": _DATE, "currency": _TEXT, **_numbers("rate", "cash", "needed", "exchange")}
_ACCOUNT = {"account": _TEXT, "member_run_id": _TEXT}

PRICES = pa.schema({"date": _DATE, "asset": _TEXT, "price": _NUMBER})

TABLES: dict[str, pa.Schema] = {
    "runs": _of_a_run(
        kind=_TEXT,
        status=_TEXT,
        message=_TEXT,
        created=pa.timestamp("us"),
        as_of=_DATE,
        book=_TEXT,
        format_version=_COUNT,
        config=_TEXT,
        inputs=_TEXT,
        versions=_TEXT,
        details=_TEXT,
        price_files=pa.list_(_TEXT),
    ),
    "weights": _of_a_run(date=_DATE, asset=_TEXT, target=_NUMBER, optimal=_NUMBER),
    "orders": _of_a_run(**_ORDER),
    "exchanges": _of_a_run(**_EXCHANGE),
    "trades": _of_a_run(
        date=_DATE, asset=_TEXT, **_numbers("quantity", "price", "cost"), kind=_TEXT
    ),
    "ledger": _of_a_run(date=_DATE, **_LEDGER),
    "solves": _of_a_run(
        date=_DATE,
        method=_TEXT,
        iterations=_COUNT,
        residual=_NUMBER,
        seconds=_NUMBER,
        status=_TEXT,
        degeneracy=_TEXT,
        **_numbers("gap", "objective", "value_at_risk", "cvar"),
        reason=_TEXT,
    ),
    "checks": _of_a_run(
        gate=_TEXT,
        contract=_TEXT,
        severity=_TEXT,
        success=pa.bool_(),
        asset=_TEXT,
        date=_DATE,
        value=_NUMBER,
        message=_TEXT,
        remedy=_TEXT,
    ),
    "binding": _of_a_run(date=_DATE, limit=_TEXT, shadow_price=_NUMBER),
    "margins": _of_a_run(
        date=_DATE,
        asset=_TEXT,
        **_numbers("target", "optimal", "buy_margin", "sell_margin"),
        frozen=pa.bool_(),
    ),
    "differences": _of_a_run(date=_DATE, asset=_TEXT, book=_NUMBER, actual=_NUMBER),
    "scenarios": _of_a_run(
        date=_DATE, scenario=_COUNT, asset=_TEXT, **_numbers("probability", "return")
    ),
    "targets": _of_a_run(date=_DATE, asset=_TEXT, **_numbers("benchmark", "band", "weight")),
    "actions": _of_a_run(date=_DATE, asset=_TEXT, **_numbers("split", "dividend"), source=_TEXT),
    "estimates": _of_a_run(date=_DATE, asset=_TEXT, mean=_NUMBER, volatility=_NUMBER),
    "covariances": _of_a_run(date=_DATE, asset=_TEXT, other=_TEXT, covariance=_NUMBER),
    "loadings": _of_a_run(date=_DATE, asset=_TEXT, factor=_COUNT, loading=_NUMBER),
    "specific_variances": _of_a_run(date=_DATE, asset=_TEXT, variance=_NUMBER),
    "baselines": _of_a_run(portfolio=_TEXT, date=_DATE, **_LEDGER),
    "metrics": _of_a_run(portfolio=_TEXT, **_numbers(*METRICS, *FURTHER_METRICS)),
    "members": _of_a_run(
        rank=_COUNT,
        member=_TEXT,
        member_run_id=_TEXT,
        status=_TEXT,
        **_numbers(*METRICS),
        settings=_TEXT,
        message=_TEXT,
    ),
    "accounts": _of_a_run(
        **_ACCOUNT,
        book=_TEXT,
        state=_TEXT,
        issued_by=_TEXT,
        orders=_COUNT,
        **_numbers("value", "cash", "bought", "sold", "costs", "off_target"),
        message=_TEXT,
        replaces=_TEXT,
        warning=_TEXT,
        notes=_TEXT,
    ),
    "account_orders": _of_a_run(**_ACCOUNT, **_ORDER),
    "account_exchanges": _of_a_run(**_ACCOUNT, **_EXCHANGE),
    "frontier": _of_a_run(
        cost_multiple=_NUMBER,
        point=_COUNT,
        **_numbers("required_return", "expected_return", "variance", "cost", "residual", "gap"),
        method=_TEXT,
    ),
    "frontier_trades": _of_a_run(
        cost_multiple=_NUMBER, point=_COUNT, asset=_TEXT, weight=_NUMBER, trade=_NUMBER
    ),
    **REPORT_TABLES,
    **TAX_TABLES,
}
