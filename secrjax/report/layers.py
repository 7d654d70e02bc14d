"""What the maps are made of: detectors, searched shapes, sightings, images and legends."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from secrjax.data.capthist import Capthist, Session
from secrjax.data.shapes import outlines
from secrjax.data.sightings import tables_of
from secrjax.data.traps import Traps
from secrjax.errors import choice
from secrjax.report.axes import COLOUR_MAP, GREY, literal


def draw_evidence(ax: Axes, session: Session) -> None:
    """Rings for the sightings that were not identified, and dots for fixes."""
    tables = [one.reshape(len(one), -1) for one in tables_of(session.sightings).values() if one.ndim]
    if tables:
        totals = np.hstack(tables).sum(axis=1)
        sizes = min(400, 28_000 / len(totals)) * totals / max(totals.max(), 1)
        label = f"not identified (largest: {totals.max():g})"
        x, y = session.traps.xy.T
        ax.scatter(x, y, s=sizes, facecolors="none", edgecolors=GREY, linewidths=0.8, label=label)
    if session.telemetry:
        shades = colormaps["tab20"](session.telemetry.animal % 20)
        x, y = session.telemetry.xy.T
        ax.scatter(x, y, s=4, c=shades, alpha=0.7, linewidths=0, label="fix", zorder=1)


def chosen_session(ax: Axes, survey: Capthist, name: object) -> Session:
    """The session named, or the first; the title says which."""
    sessions = {session.name: session for session in survey.sessions}
    own = survey.sessions[0] if name is None else sessions[choice("session", str(name), sessions)]
    if len(sessions) > 1:
        ax.set_title(literal(f"Session {own.name}"))
    return own


def draw_detectors(ax: Axes, traps: Traps, outlined: bool = False) -> Axes:
    size = float(np.clip(2500 / len(traps), 1.5, 20))
    style: dict[str, Any] = {"marker": "+", "color": GREY, "linewidths": 0.8}
    if outlined:
        style = {"marker": "o", "facecolors": "white", "edgecolors": "black", "linewidths": 0.3}
    if (points := are_points(traps)).any():
        ax.scatter(
            traps.xy[points, 0],
            traps.xy[points, 1],
            s=size * (0.6 if outlined else 1),
            label="detector",
            zorder=3,
            **style,
        )
    if traps.shapes:
        _shapes(ax, traps, outlined)
    return ax


def are_points(traps: Traps) -> np.ndarray:
    return np.array([shape is None for shape in traps.shapes or [None] * len(traps)])


def _shapes(ax: Axes, traps: Traps, outlined: bool) -> None:
    """Over an image they are white, and polygons are left open."""
    ground = outlines(traps.xy, traps.shapes or ())
    rings, lines = (
        [
            path
            for own, area in zip(ground.paths, ground.is_area, strict=True)
            if area == wanted
            for path in own
        ]
        for wanted in (True, False)
    )
    colour = "white" if outlined else GREY
    if rings:
        whole = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        fill = "none" if outlined else "#00000012"
        ax.add_patch(
            PathPatch(whole, facecolor=fill, edgecolor=colour, linewidth=0.8, label="polygon", zorder=1)
        )
    if lines:
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=1.2, label="transect", zorder=1))
    ax.autoscale_view()


def add_legend(ax: Axes) -> Axes:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
    return ax


def draw_image(ax: Axes, grid: Any, spacing: float, label: str | None, **shades: Any) -> Any:
    """One image, not a patch for each cell, so that a million cells draw at once. Lines are dots."""
    shades.setdefault("cmap", COLOUR_MAP)
    image: Any
    if "cell" in grid.dims:
        image = ax.scatter(grid["x"], grid["y"], c=grid.to_numpy(), s=14, linewidths=0, **shades)
    else:
        x, y = (grid[axis].to_numpy()[[0, -1]] + np.array([-0.5, 0.5]) * spacing for axis in "xy")
        image = ax.imshow(grid.to_numpy(), origin="lower", extent=(*x, *y), interpolation="nearest", **shades)
    return None if label is None else ax.figure.colorbar(image, ax=ax, label=literal(label), shrink=0.8)
