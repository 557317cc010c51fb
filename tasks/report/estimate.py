"""The page of a run that only estimates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..store import Run
from .charts import BLUE, ORANGE, Chart, chart, labels, numbers, percent_axis
from .formats import Table, tabulate

_MOST_NAMED = 30


def estimate_blocks(run: Run) -> Iterator[Chart | Table]:
    frame = run.table("estimates")
    frame = frame.loc[frame["date"] == frame["date"].max()]
    caption = f"For one row of the {run.details['frequency']} data, and not a year."
    trace = {
        "type": "scatter",
        "mode": "markers+text" if len(frame) <= _MOST_NAMED else "markers",
        "x": numbers(frame["volatility"]),
        "y": numbers(frame["mean"]),
        "text": labels(frame["asset"]),
        "textposition": "top center",
        "hoverinfo": "x+y+text",
        "cliponaxis": False,
    }
    axes = percent_axis("volatility"), percent_axis("mean", 4) | {"tickformat": ",.4~%"}
    yield chart(
        "Mean against volatility",
        [trace],
        x=axes[0],
        y=axes[1],
        caption=caption,
        wide=True,
        hovermode="closest",
        height=400,
    )
    shown = frame.set_index("asset")["volatility"].nlargest(_MOST_NAMED).sort_index()
    if len(shown) > 1 and (covariance := _covariance(run, shown.index)) is not None:
        yield _correlations(covariance, shown, len(frame))
    columns = {
        "Asset": ("asset", str),
        "Mean": ("mean", "{:z.4%}".format),
        "Volatility": ("volatility", "{:.3%}".format),
    }
    yield tabulate("Estimates", frame, columns, caption=caption)


def _covariance(run: Run, assets: pd.Index) -> np.ndarray | None:
    """Off its diagonal, from the stored matrix or factor model."""
    for view, across, name in (
        ("covariances", "other", "covariance"),
        ("loadings", "factor", "loading"),
    ):
        rows = run.table(view)
        rows = rows.loc[(rows["date"] == rows["date"].max()) & rows["asset"].isin(assets)]
        if len(rows):
            wide = rows.pivot(index="asset", columns=across, values=name).loc[assets]
            if view == "covariances":
                return wide.loc[:, assets].to_numpy()
            return wide.to_numpy() @ wide.to_numpy().T
    return None


def _correlations(covariance: np.ndarray, volatility: pd.Series, total: int) -> Chart:
    scales = volatility.where(volatility > 0).to_numpy()
    correlation = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1.0)
    trace = {
        "type": "heatmap",
        "x": (names := labels(volatility.index)),
        "y": names,
        "z": [numbers(row) for row in correlation.round(3)],
        "zmin": -1,
        "zmax": 1,
        "colorscale": [[0, ORANGE], [0.5, "#fff"], [1, BLUE]],
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{y} and %{x}: %{z:.2f}<extra></extra>",
    }
    axis = {"type": "category", "showgrid": False}
    return chart(
        "Correlations",
        [trace],
        x=axis,
        y=axis | {"autorange": "reversed", "dtick": 1},
        caption=f"Of the {len(names)} most volatile of {total:,} assets." * (total > len(names)),
        wide=True,
        hovermode="closest",
        height=160 + 15 * len(names),
    )
