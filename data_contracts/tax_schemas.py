"""The views of a taxable account. docs/taxes.md defines their columns."""

import pyarrow as pa

_TEXT, _DATE, _NUMBER = pa.string(), pa.date32(), pa.float64()
_LOT = {"date": _DATE, "asset": _TEXT, "acquired": _DATE, "quantity": _NUMBER}
_SALE = {**_LOT, "proceeds": _NUMBER, "basis": _NUMBER}
_LISTED = {**_SALE, "gain": _NUMBER, "term": _TEXT, "tax": _NUMBER}
_YEAR = "short_gain long_gain deducted carried_short carried_long tax paid tax_if_sold"

TAX_TABLES: dict[str, pa.Schema] = {
    view: pa.schema({"run_id": _TEXT, **columns})
    for view, columns in {
        "gains": {**_SALE, "disallowed": _NUMBER, "gain": _NUMBER, "term": _TEXT},
        "tax_lots": {**_LOT, "basis": _NUMBER},
        "lot_sales": _LISTED,
        "account_lot_sales": {"account": _TEXT, "member_run_id": _TEXT, **_LISTED},
        "taxes": {"portfolio": _TEXT, "year": pa.int64(), **dict.fromkeys(_YEAR.split(), _NUMBER)},
    }.items()
}
