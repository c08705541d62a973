"""The pictures that benchmarks leave in docs/images."""

from pathlib import Path

from matplotlib.figure import Figure


def new_figure(panels: int = 2) -> tuple:
    """A figure and its row of axes."""
    figure = Figure(figsize=(4.4 * panels + 0.4, 3.6), layout="constrained")
    return figure, figure.subplots(1, panels)


def save_figure(figure: Figure, name: str) -> None:
    path = Path("docs", "images", f"{name}.png")
    target = Path(__file__).parents[1] / path
    target.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(target, dpi=90)
    print(f"wrote {path}")
