"""Sets in one, two and three dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array, as_choice
from ..errors import ModelError
from ..geometry.coordinates import as_dims
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from .style import COLOURS, axes_for, legend_beside, name_axes, usual_dims


def draw_set(
    given: Shape | Shadow,
    captions: Sequence[str],
    ax: Any = None,
    *,
    dims: Sequence[int] | None = None,
    view: str = "projection",
    color: Any = None,
    alpha: float = 0.25,
    label: str | None = None,
    **style: Any,
) -> Any:
    chosen = as_dims(usual_dims(ax, given.dim) if dims is None else dims, given.dim)
    if len(chosen) > 3:
        raise ModelError(f"at most three coordinates can be drawn; got dims {chosen}")
    shown = _windowed(view_of(given, chosen, as_choice(view, "view", ("projection", "slice"))))
    ax = axes_for(ax, len(chosen))
    if color is None:
        color = COLOURS[(len(ax.patches) + len(ax.collections) + len(ax.lines)) % len(COLOURS)]
    if not shown.is_empty:
        _draw(ax, shown, color, alpha, {"label": label, **style})
    name_axes(ax, captions, chosen)
    if label:
        legend_beside(ax)
    return ax


def view_of(given: Shape | Shadow, dims: list[int], view: str, through: Array | None = None) -> Shape:
    """A slice goes ``through`` this point, or the origin."""
    others = [dim for dim in range(given.dim) if dim not in dims]
    if view == "slice" and others:
        given = given.sliced(others, np.zeros(len(others)) if through is None else through[others])
        dims = [sorted(dims).index(dim) for dim in dims]
    return given if isinstance(given, Shape) and dims == list(range(given.dim)) else given.projected(dims)


def _windowed(shown: Shape) -> Shape:
    if shown.frame is None or shown.is_bounded:
        return shown
    points = np.vstack([shown.vertices, shown.frame.centre])
    margin = np.where(np.ptp(points, axis=0) > 0, 2 * np.ptp(points, axis=0), 1 + np.abs(points[0]))
    low, high = shown.bounding_box()
    return shown & Shape.box(
        np.where(np.isfinite(low), low - margin, points.min(axis=0) - margin),
        np.where(np.isfinite(high), high + margin, points.max(axis=0) + margin),
    )


def _draw(ax: Any, shown: Shape, color: Any, alpha: float, style: dict[str, Any]) -> None:
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Polygon
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    points = shown.vertices
    if len(points) <= 2:
        columns = points.T if shown.dim > 1 else (points[:, 0], np.zeros(len(points)))
        ax.plot(*columns, **{"color": color, "marker": "o", **style})
        return
    look = {"facecolor": to_rgba(color, alpha), "edgecolor": color, **style}
    if shown.dim == 2:
        ax.add_patch(Polygon(points, **look))
        ax.autoscale_view()
    else:
        had_data = ax.has_data()
        # Matplotlib pads faces of unequal length with unset memory, and would scale the axes to that.
        ax.add_collection(Poly3DCollection(_faces(shown), **{"linewidth": 0.3, **look}), autolim=False)
        ax.auto_scale_xyz(*points.T, had_data=had_data)


def _faces(shown: Shape) -> list[Array]:
    points, minimal = shown.vertices, shown.minimal()
    width = np.ptp(points, axis=0)
    faces = {}
    for row, bound in zip(minimal.A, minimal.b, strict=True):
        on = points @ row >= bound - tolerances.CERTIFICATE * (np.abs(row) @ width) - tolerances.ROUNDING * abs(bound)
        if on.sum() >= 3:
            offsets = (points[on] - points[on].mean(axis=0)) / np.where(width > 0, width, 1.0)
            plane = np.linalg.svd(offsets, full_matrices=False)[0]
            faces[on.tobytes()] = points[on][np.argsort(np.arctan2(plane[:, 1], plane[:, 0]))]
    return list(faces.values())
