"""What all plots share. Series differ in shape or dash as well as colour (Okabe and Ito's)."""

from itertools import cycle
from typing import Any

from matplotlib.axes import Axes

from secrjax.errors import ModelError
from secrjax.results.fit import Fit

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#555555"
COLOUR_MAP = "cividis"


def styles() -> Any:
    colours = cycle([BLUE, ORANGE, "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9"])
    return zip(colours, cycle(["-", "--", ":", "-."]), cycle("os^Dv"), strict=False)


def labelled(ax: Axes | None, x: str, y: str, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """`ax`, or the axes of a new figure, with these labels."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def map_axes(ax: Axes | None) -> Axes:
    ax = labelled(ax, "x (m)", "y (m)", (6.4, 5.4))
    ax.set_aspect("equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    return ax


def require_fit(fit: object, spatial: bool = True, giving: str | None = None) -> None:
    """Refuse what is not one fit, or not a spatial one where that is needed.

    A fit of any family will do if it has the method named by `giving`.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"This plot takes one fit, not a {type(fit).__name__}.")
    if spatial and fit.model.family != "spatial" and not (giving and hasattr(fit, giving)):
        raise ModelError(f'This plot takes a spatial fit, not one of family = "{fit.model.family}".')


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")
