"""Colours, text and files that all plots share."""

from collections.abc import Sequence
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import ModelError
from ..files.disk import write_atomically

# Okabe and Ito's palette, which survives the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")


def plain(text: str) -> str:
    """Keep a user's text from being read as mathematics, or hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def axes_for(ax: Any, dim: int = 2) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained").add_subplot(projection="3d" if dim == 3 else None)
    if not hasattr(ax, "figure") or not hasattr(ax, "plot"):
        raise ModelError(f"ax must be Matplotlib axes; got {type(ax).__name__}. Several sets go in one list")
    if is_spatial(ax) != (dim == 3):
        raise ModelError(
            "three coordinates need 3-D axes (projection='3d'), and fewer need flat ones; choose with dims"
        )
    return ax


def is_spatial(ax: Any) -> bool:
    return getattr(ax, "name", "") == "3d"


def usual_dims(ax: Any, dim: int) -> range:
    """The coordinates to show if none were chosen."""
    return range(min(dim, 3 if is_spatial(ax) or (ax is None and dim == 3) else 2))


def name_axes(ax: Any, captions: Sequence[str], dims: Sequence[int]) -> None:
    """A set with no names of its own leaves existing labels alone."""
    if is_spatial(ax):
        ax.locator_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.85)  # room for the label of the third axis
    for letter, dim in zip("xyz", dims, strict=False):
        if captions or not getattr(ax, f"get_{letter}label")():
            getattr(ax, f"set_{letter}label")(plain(captions[dim]) if captions else f"x{dim + 1}")


def legend_beside(ax: Any, columns: int = 1) -> None:
    if not ax.get_legend_handles_labels()[0]:
        return
    if is_spatial(ax):  # a layout keeps no room beside such axes, but their own corner is empty
        ax.legend(loc="upper left", frameon=False, ncols=columns)
    else:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, ncols=columns, borderaxespad=0)


def save_figure(figure: Any, path: str | PathLike[str], dpi: int = 200) -> None:
    """Write a picture, atomically.

    Parameters
    ----------
    figure : Matplotlib figure or axes
        The figure, or what a plotting call returned.
    path : str or path
        The file to write. Its suffix picks the format, such as ``.png``, ``.pdf`` or ``.svg``.
    dpi : int
        The resolution.

    Raises
    ------
    ModelError
        If the suffix names no format.

    Examples
    --------
    >>> from switchmpc import Polyhedron, save_figure
    >>> save_figure(Polyhedron.box([-1, -1], [1, 1]).plot(), "square.png")
    """
    figure = figure.flat[0].figure if hasattr(figure, "flat") else figure.figure
    kind = Path(path).suffix.lstrip(".").lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise ModelError(f"{path}: a picture's name must end in a format such as .png, .pdf or .svg")
    buffer = BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, bbox_inches="tight")
    write_atomically(path, buffer.getvalue())
