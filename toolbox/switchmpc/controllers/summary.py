"""What printing a controller shows."""

from collections.abc import Sequence

import numpy as np

from ..display import counted, short_vector, text_table
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..online.design import Design


def summary(name: str, design: Design, solver: str, domains: Sequence[Shape | Shadow]) -> str:
    form = design.form
    settings = ", ".join(f"{key}={value!r}" for key, value in design.settings.items() if value is not None)
    is_off_origin = any(mode.centre_pair.any() for mode in form.modes)
    rows = [
        [
            "mode",
            "dwell",
            "domain (the safe starts)",
            "built about the state" if form.graph.brief_modes else "built about the steady state",
            "and input",
        ]
    ]
    for index, (domain, centre) in enumerate(zip(domains, design.surface.centres, strict=True)):
        size = _size(domain, form.plant.hides_states)
        x, u = np.split(centre, [design.surface.plant.n_states])
        rows.append([form.graph.label(index), design.graph.stay_text(index), size, short_vector(x), short_vector(u)])
    lines = [
        f"{name}({settings}, solver={solver!r})",
        text_table([row if is_off_origin else row[:3] for row in rows], "  "),
    ]
    if design.graph.notice:
        lines.append(f"  each switch has to be announced {counted(design.graph.notice, 'step')} ahead, by upcoming")
    if design.used_notice < design.graph.notice:
        lines.append(f"  the sets count on only {design.used_notice} of those steps")
    if design.ladder:
        factors = short_vector(rung.contraction for rung in design.ladder)
        lines.append(f"  where the state allows it, each switch has to shrink its distance by one of {factors}")
    if ranges := form.range_text():
        lines.append(f"  working ranges, which the design chose {form.why_ranges}: {ranges}. cover= widens them")
    if design.sets.simplification:
        lines.append(
            f"  to save facets, the sets were made smaller by up to {design.sets.simplification:.1e} of their size"
        )
    return "\n".join(lines)


def _size(domain: Shape | Shadow, hides_states: bool) -> str:
    if isinstance(domain, Shadow):
        return "implicit (not written out)"
    if hides_states:
        return "exact (a list of inequalities)"
    return f"{len(domain.b)} facets (inequalities)" + (
        f", volume {domain.volume:.6g}" if domain.dim <= HULL_DIMENSIONS else ""
    )
