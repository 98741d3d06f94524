"""What printing a controller shows."""

from collections.abc import Sequence

import numpy as np

from ..display import short_vector, text_table
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..online.design import Design


def summary(name: str, design: Design, solver: str, domains: Sequence[Shape | Shadow]) -> str:
    form = design.form
    settings = ", ".join(f"{key}={value!r}" for key, value in design.settings.items() if value is not None)
    off_origin = any(mode.centre_pair.any() for mode in form.modes)
    centres = [np.split(centre, [design.surface.plant.n_states]) for centre in design.surface.centres]
    rows = [["mode", "dwell", "domain", *["centre", "input there"] * off_origin]]
    for index, domain in enumerate(domains):
        dwell = design.graph.stay_text(index)
        centre = list(map(short_vector, centres[index]))
        rows.append(
            [
                form.graph.label(index),
                dwell,
                design.sets.kind if form.plant.hides_states else _size(domain),
                *centre * off_origin,
            ]
        )
    lines = [f"{name}({settings}, solver={solver!r})", text_table(rows, "  ")]
    if design.ladder:
        lines.append(f"  stronger contractions nearer the centre: {short_vector(r.contraction for r in design.ladder)}")
    if ranges := form.range_text():
        lines.append(f"  working ranges, which are the design's own and widen with cover: {ranges}")
    if design.sets.simplification:
        lines.append(f"  sets simplified from inside by up to {design.sets.simplification:.1e}")
    return "\n".join(lines)


def _size(domain: Shape | Shadow) -> str:
    if isinstance(domain, Shadow):
        return "implicit"
    return f"{len(domain.b)} facets" + (f", volume {domain.volume:.6g}" if domain.dim <= HULL_DIMENSIONS else "")
