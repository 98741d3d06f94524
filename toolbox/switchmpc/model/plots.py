"""The public plotting functions, which take users' objects."""

from collections.abc import Sequence
from typing import Any

from ..plotting import runs
from .implicit_set import ImplicitSet
from .polyhedron import as_polyhedron
from .run import Run, as_run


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
    return given.plot(ax, dims=dims, view=view, color=color, alpha=alpha, label=label, **style)


def plot_run(run: Run, ax: Any = None, **style: Any) -> Any:
    """Draw the states, inputs and modes over time, and return an array of axes.

    Limits are dotted, the reference is dashed, and a target that differs from it is dash-dotted. ``ax`` holds one
    axes for each state and input and one for the modes, or three: states, inputs, modes.
    """
    return runs.draw_run(as_run(run), ax, **style)


def plot_states(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the states ``dims`` over time, each with its range in the current mode's ``X``, and its reference."""
    return runs.draw_states(as_run(run), ax, dims=dims, **style)


def plot_inputs(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the inputs ``dims`` over time, each with its range in the current mode's ``U``."""
    return runs.draw_inputs(as_run(run), ax, dims=dims, **style)


def plot_modes(run: Run, ax: Any = None, **style: Any) -> Any:
    """Draw the mode over time."""
    return runs.draw_modes(as_run(run), ax, **style)


def plot_phase(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the path through the coordinates ``dims``, and return the axes.

    A ring marks the start, and a star the last target, unless that is the origin.
    """
    return runs.draw_phase(as_run(run), ax, dims=dims, **style)
