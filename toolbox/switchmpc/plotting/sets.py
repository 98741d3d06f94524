"""Sets in one, two and three dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array, as_choice
from ..errors import ModelError
from ..geometry.coordinates import as_dims
from ..geometry.implicit import ImplicitSet
from ..geometry.polyhedron import Polyhedron, as_polyhedron
from .style import COLOURS, axes_for, legend_beside, name_axes, usual_dims


def plot_set(
    P: Any,
    ax: Any = None,
    *,
    dims: Sequence[int] | None = None,
    view: str = "projection",
    color: Any = None,
    alpha: float = 0.25,
    label: str | None = None,
    **style: Any,
) -> Any:
    """Draw a set on ``ax``, or on a new figure, and return the axes.

    Parameters
    ----------
    dims : list of int, optional
        The coordinates to show. Left out, they are all of up to three, and otherwise the first two.
    view : {"projection", "slice"}
        What becomes of the other coordinates: they are projected away, or fixed at zero.
    color, alpha, label, style
        As in Matplotlib. ``alpha`` is that of the filling. A label goes to a legend beside the axes.

    Notes
    -----
    An unbounded set is cut off at a box around its vertices, and an empty one draws nothing.
    """
    given = P if isinstance(P, ImplicitSet) else as_polyhedron(P, "the set")
    chosen = as_dims(usual_dims(ax, given.dim) if dims is None else dims, given.dim)
    if len(chosen) > 3:
        raise ModelError(f"at most three coordinates can be drawn; got dims {chosen}")
    shown = _windowed(view_of(given, chosen, as_choice(view, "view", ("projection", "slice"))))
    ax = axes_for(ax, len(chosen))
    if color is None:
        color = COLOURS[(len(ax.patches) + len(ax.collections) + len(ax.lines)) % len(COLOURS)]
    if not shown.is_empty:
        _draw(ax, shown, color, alpha, {"label": label, **style})
    name_axes(ax, given._captions, chosen)
    if label:
        legend_beside(ax)
    return ax


def view_of(given: Any, dims: list[int], view: str) -> Polyhedron:
    others = [dim for dim in range(given.dim) if dim not in dims]
    implicit = isinstance(given, ImplicitSet)
    if view == "slice" and others:
        given = given._sliced(others, None) if implicit else given.slice(others)
        dims = [sorted(dims).index(dim) for dim in dims]
    if implicit:
        return given.project(dims, accuracy=tolerances.DRAWN)
    return given if dims == list(range(given.dim)) else given.project(dims)


def _windowed(shown: Polyhedron) -> Polyhedron:
    if shown._frame is None or shown.is_bounded:
        return shown
    points = np.vstack([shown.vertices, shown._frame.centre])
    room = np.where(np.ptp(points, axis=0) > 0, 2 * np.ptp(points, axis=0), 1 + np.abs(points[0]))
    low, high = shown.bounding_box()
    return shown & Polyhedron.box(
        np.where(np.isfinite(low), low - room, points.min(axis=0) - room),
        np.where(np.isfinite(high), high + room, points.max(axis=0) + room),
    )


def _draw(ax: Any, shown: Polyhedron, color: Any, alpha: float, style: dict[str, Any]) -> None:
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
        ax.add_collection3d(Poly3DCollection(_faces(shown), **{"linewidth": 0.3, **look}))
        ax.auto_scale_xyz(*points.T, had_data=had_data)


def _faces(shown: Polyhedron) -> list[Array]:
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
