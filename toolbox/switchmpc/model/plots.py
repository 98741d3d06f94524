"""The public plotting functions, which take users' objects."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import ModelError
from ..plotting import runs
from ..plotting.style import COLOURS, axes_for
from .implicit_set import ImplicitSet
from .interop import is_region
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
    label: str | Sequence[str] | None = None,
    **style: Any,
) -> Any:
    """Draw a set, or several.

    An unbounded set is cut off at a box around its vertices, and an empty one draws nothing.

    Parameters
    ----------
    P : Polyhedron, ImplicitSet, polytope.Region, or a list or dict of them
        What to draw. The keys of a dict are the labels.
    ax : Matplotlib axes, optional
        Where to draw. Left out, a new figure is made.
    dims : list of int, optional
        The coordinates to show, counted from 0. Left out, they are all of up to three, and else the first two.
    view : {"projection", "slice"}
        What becomes of the other coordinates: they are projected away, or fixed at zero.
    color, alpha, **style
        As in Matplotlib. ``alpha`` is that of the filling.
    label : str or list of str, optional
        The entry of the legend, or one for each set.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If more than three coordinates are chosen, or the axes do not fit their number.

    Examples
    --------
    >>> from switchmpc import plot_set
    >>> from switchmpc_demos.plants import two_mode
    >>> ax = plot_set(two_mode().safe_limit(), label=["mode 0", "mode 1"])
    """
    if is_region(P):  # its pieces are one set, so they share a colour and a label
        for order, piece in enumerate(P.list_poly):
            own = None if order else label
            ax = plot_set(piece, ax, dims=dims, view=view, color=color or COLOURS[0], alpha=alpha, label=own, **style)
        return ax or axes_for(None)
    if isinstance(P, Mapping | list | tuple):
        for name, each in _labelled(P, label).items():
            ax = plot_set(each, ax, dims=dims, view=view, color=color, alpha=alpha, label=name, **style)
        return ax
    given = P if isinstance(P, ImplicitSet) else as_polyhedron(P, "the set")
    return given.plot(ax, dims=dims, view=view, color=color, alpha=alpha, label=label, **style)


def plot_run(run: Run | Sequence[Run] | Mapping[str, Run], ax: Any = None, **style: Any) -> Any:
    """Draw the states, inputs, loads and modes of a run over time, or those of several runs in one figure.

    Limits are dotted, unless they lie far from the run. The reference is dashed. Where it is not safe, the target that
    the controller takes in its place is dash-dotted.

    Parameters
    ----------
    run : Run, or a list or dict of them
        What to draw. The keys of a dict are the labels.
    ax : array of Matplotlib axes, optional
        One for each state and input and one for the modes, or three: states, inputs and modes. Left out, a new figure
        is made.
    **style
        As for a line in Matplotlib.

    Returns
    -------
    ndarray of Matplotlib axes
        The panels, from top to bottom.

    Raises
    ------
    ModelError
        If the number of axes does not fit, or the runs differ in their states and inputs.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, plot_run
    >>> from switchmpc_demos.plants import cart
    >>> designs = {f"R = {R}": MaximalDomainMPC(cart(R=R)) for R in (0.01, 0.1)}
    >>> axes = plot_run({name: mpc.simulate([1, 0], ["empty"] * 50) for name, mpc in designs.items()})
    """
    if isinstance(run, Mapping | list | tuple):
        several = _labelled(run, style.pop("label", None), "run")
        return runs.draw_runs({name: as_run(each) for name, each in several.items()}, ax, **style)
    return runs.draw_run(as_run(run), ax, **style)


def plot_states(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw states over time in one panel, with their limits and references.

    Parameters
    ----------
    run : Run
        The run.
    ax : Matplotlib axes, optional
        Where to draw. Left out, a new figure is made.
    dims : list of int, optional
        The states to show, counted from 0. Left out, all are shown.
    **style
        As for a line in Matplotlib.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, plot_states
    >>> from switchmpc_demos.plants import cart
    >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
    >>> ax = plot_states(run, dims=[0])
    """
    return runs.draw_states(as_run(run), ax, dims=dims, **style)


def plot_inputs(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw inputs over time in one panel, with their limits.

    Parameters
    ----------
    run : Run
        The run.
    ax : Matplotlib axes, optional
        Where to draw. Left out, a new figure is made.
    dims : list of int, optional
        The inputs to show, counted from 0. Left out, all are shown.
    **style
        As for a line in Matplotlib.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, plot_inputs
    >>> from switchmpc_demos.plants import cart
    >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
    >>> ax = plot_inputs(run)
    """
    return runs.draw_inputs(as_run(run), ax, dims=dims, **style)


def plot_modes(run: Run, ax: Any = None, **style: Any) -> Any:
    """Draw the mode over time.

    Parameters
    ----------
    run : Run
        The run.
    ax : Matplotlib axes, optional
        Where to draw. Left out, a new figure is made.
    **style
        As for a line in Matplotlib.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, plot_modes
    >>> from switchmpc_demos.plants import cart
    >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
    >>> ax = plot_modes(run)
    """
    return runs.draw_modes(as_run(run), ax, **style)


def plot_phase(run: Run, ax: Any = None, *, dims: Sequence[int] | None = None, **style: Any) -> Any:
    """Draw the path of a run through the state space.

    A ring marks the start. A star marks the last target, unless that is the origin.

    Parameters
    ----------
    run : Run
        The run.
    ax : Matplotlib axes, optional
        Where to draw, such as the axes of a set. Left out, a new figure is made.
    dims : list of int, optional
        Up to three states to show, counted from 0.
    **style
        As for a line in Matplotlib.

    Returns
    -------
    Matplotlib axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If more than three states are chosen.

    Examples
    --------
    >>> from switchmpc import MaximalDomainMPC, plot_phase
    >>> from switchmpc_demos.plants import cart
    >>> run = MaximalDomainMPC(cart()).simulate([0, 0], ["empty"] * 50, reference=[1, 0])
    >>> ax = plot_phase(run, label="run")
    """
    return runs.draw_phase(as_run(run), ax, dims=dims, **style)


def _labelled(several: Any, labels: Any, noun: str = "set") -> dict[str, Any]:
    """Return a list's entries under the given labels, or under their numbers."""
    if not several:
        raise ModelError(f"there is no {noun} to draw")
    if isinstance(several, Mapping):
        return {str(name): each for name, each in several.items()}
    if labels is None or isinstance(labels, str):
        labels = [f"{labels or noun} {index}" for index in range(len(several))]
    if len(set(labels)) != len(several) or len(labels) != len(several):
        raise ModelError(f"label must be one text, or {len(several)} different ones; got {labels!r:.80}")
    return dict(zip(map(str, labels), several, strict=True))
