"""The paper's Figures 1, 2, 3, 5 and 6, redrawn."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edge.plots import figure, save
from edge.study.experiments import SWEPT, Row, column, mean_of

SHOWN = ("deterministic", *SWEPT)
COLOURS = {model: f"C{index}" for index, model in enumerate(SHOWN)}
LABELS = {
    "hours": "hours",
    "deviation_c": "Σ deviation, °C",
    "life_days": "life at the mean deviation, days",
    "beta": "β",
    "sigma_c": "σ of τ, °C",
}


def draw_all(tables: Mapping[str, list[Row]], folder: Path) -> list[Path]:
    """Save each figure in `folder`, and give their paths."""
    days = tables["figures1-3"]
    drawings = {
        "figure1": _pareto(days),
        "figure2": _by_scenario(days, "hours"),
        "figure3": _by_scenario(days, "deviation_c"),
        "figure5": _sweep(tables["figure5"], "beta"),
        "figure6": _sweep(tables["figure6"], "sigma_c"),
    }
    for name, drawing in drawings.items():
        drawing.axes[0].legend()
        save(drawing, folder / f"{name}.png")
    return [folder / f"{name}.png" for name in drawings]


def _pareto(rows: Sequence[Row]) -> Any:
    drawing, axes = figure()
    for model in SHOWN:
        axes.scatter(
            list(column(rows, "hours", model=model)),
            list(column(rows, "deviation_c", model=model)),
            s=12,
            color=COLOURS[model],
            label=model,
        )
    front: list[tuple[float, float]] = []
    for point in sorted(
        (row["hours"], row["deviation_c"]) for row in rows if row["model"] in SHOWN
    ):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    axes.step(*zip(*front, strict=True), "k--", where="post", label="Pareto front")
    axes.set(xlabel=LABELS["hours"], ylabel=LABELS["deviation_c"])
    return drawing


def _by_scenario(rows: Sequence[Row], field: str) -> Any:
    drawing, axes = figure()
    for model in SHOWN:
        values = list(column(rows, field, model=model))
        axes.plot(values, ".-", linewidth=0.8, color=COLOURS[model], label=model)
    axes.set(xlabel="scenario", ylabel=LABELS[field])
    return drawing


def _sweep(rows: Sequence[Row], setting: str) -> Any:
    drawing, panels = figure(columns=2)
    values = sorted({row[setting] for row in rows})
    for axes, field in zip(panels, ("deviation_c", "life_days"), strict=True):
        for model in SWEPT:
            means = [
                mean_of(column(rows, field, model=model, **{setting: value})) for value in values
            ]
            style = {"marker": "o", "capsize": 3, "color": COLOURS[model], "label": model}
            axes.errorbar(values, *zip(*means, strict=True), **style)
        axes.set(xlabel=LABELS[setting], ylabel=LABELS[field])
    return drawing
