"""The views that analyse a backtest. docs/reports.md defines their figures."""

import pyarrow as pa

_TEXT, _DATE = pa.string(), pa.date32()


def _view(numbers: str, **labels: pa.DataType) -> pa.Schema:
    return pa.schema({"run_id": _TEXT, **labels, **dict.fromkeys(numbers.split(), pa.float64())})


REPORT_TABLES: dict[str, pa.Schema] = {
    "reference_levels": _view("level", reference=_TEXT, date=_DATE),
    "comparisons": _view(
        "growth volatility sharpe sortino drawdown "
        "active_return tracking_error information_ratio beta",
        reference=_TEXT,
        first_date=_DATE,
        last_date=_DATE,
    ),
    "contributions": _view("weight to_return to_risk profit", kind=_TEXT, asset=_TEXT),
    "exposures": _view("weight benchmark", date=_DATE, attribute=_TEXT, name=_TEXT),
}
