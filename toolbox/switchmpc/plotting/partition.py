"""The regions of an explicit law."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..geometry.coordinates import as_dims
from ..geometry.shape import Shape
from .sets import view_of
from .style import axes_for, name_axes, plain


def draw_partition(
    pieces: Sequence[tuple[Shape, Array, float]],
    centre: Array,
    captions: Sequence[str],
    first_input: str,
    ax: Any,
    dims: Sequence[int] | None,
) -> Any:
    """Each piece is a region, with the gain and the offset of the first input."""
    from matplotlib.collections import PolyCollection

    size, first_input = len(centre), plain(first_input)
    chosen = as_dims(range(min(size, 2)) if dims is None else dims, size)
    if len(chosen) > 2:
        raise ModelError(f"a partition is drawn on one or two coordinates; got dims {chosen}")
    ax = axes_for(ax)
    shapes, inputs = [], []
    for region, gain, offset in pieces:
        shown = view_of(region, chosen, "slice", centre)
        if shown.is_full_dimensional:
            shapes.append(shown.vertices)
            inputs.append((shown.vertices - centre[chosen]) @ gain[chosen] + gain @ centre + offset)
    if len(chosen) == 1:
        for ends, values in zip(shapes, inputs, strict=True):
            ax.plot(ends[:, 0], values, marker="|")
        ax.set_ylabel(first_input)
    else:
        cells = PolyCollection(
            shapes,
            array=np.array([values.mean() for values in inputs]),
            cmap="cividis",
            edgecolor="w",
            linewidth=0.4,
        )
        ax.add_collection(cells)
        ax.autoscale_view()
        ax.figure.colorbar(cells, ax=ax, label=f"{first_input} in the middle of the region")
    name_axes(ax, captions, chosen)
    return ax
