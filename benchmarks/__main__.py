"""Run every benchmark, or those named, and print each figure beside its target as Markdown."""

import importlib
import sys

from .harness import Figure

NAMES = (
    "pipeline",
    "accounts",
    "active_set",
    "mandates",
    "crisis",
    "specialists",
    "backtest",
    "scale",
    "downside",
    "frontier",
    "discrete",
    "taxes",
    "taxable_accounts",
    "lookahead",
    "ingest",
)


def _amount(value: float, unit: str) -> str:
    digits = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return digits + (unit if unit in ("×", "%", "") else f" {unit}")


def _row(figure: Figure) -> str:
    measured = "" if figure.measured is None else _amount(figure.measured, figure.unit)
    measured = f"over {measured}" if figure.is_lower_bound else measured
    ends = (("≥", figure.at_least), ("≤", figure.at_most))
    target = ", ".join(
        f"{sign} {_amount(end, figure.unit)}" for sign, end in ends if end is not None
    )
    return f"| {figure.work} | {measured} | {target} | {figure.verdict} | {figure.detail} |"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    verdicts = []
    for name in names or NAMES:
        print(f"\n### {name}\n\n| Work | Measured | Target | | Detail |\n|---|---|---|---|---|")
        for figure in importlib.import_module(f"{__package__}.{name}").run():
            print(_row(figure), flush=True)
            verdicts.append(figure.verdict)
    print(
        "\n" + ", ".join(f"{verdicts.count(v)} {v.lower()}" for v in ("met", "MISSED", "skipped"))
    )


if __name__ == "__main__":
    main(sys.argv[1:])
