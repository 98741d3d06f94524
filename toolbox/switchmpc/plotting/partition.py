"""The regions of an explicit law."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..controllers.explicit import ExplicitLaw
from ..errors import ModelError
from ..geometry.coordinates import as_dims
from .sets import view_of
from .style import axes_for, name_axes, plain


def plot_partition(law: ExplicitLaw, ax: Any, dims: Sequence[int] | None) -> Any:
    from matplotlib.collections import PolyCollection

    size, first_input = law.domain.dim, plain(law._system._inputs.captions[0])
    chosen = as_dims(range(min(size, 2)) if dims is None else dims, size)
    if len(chosen) > 2:
        raise ModelError(f"a partition is drawn on one or two coordinates; got dims {chosen}")
    ax = axes_for(ax)
    shapes, inputs = [], []
    for region, gain, offset in zip(law.regions, law.gains, law.offsets, strict=True):
        shown = view_of(region, chosen, "slice")
        if shown.is_full_dimensional:
            shapes.append(shown.vertices)
            inputs.append(shown.vertices @ gain[0, chosen] + offset[0])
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
    name_axes(ax, law._system._states.captions, chosen)
    return ax
