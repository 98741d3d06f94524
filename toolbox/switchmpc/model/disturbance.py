"""Sets of additive disturbances."""

from ..errors import ModelError
from ..form.standard import Form
from ..geometry.shape import Shape
from ..sets.disturbance import Disturbance
from .statement import sized


def disturbance_sets(form: Form, W: object) -> tuple[Shape, ...]:
    """Take one set, or one a mode."""
    given = list(W) if isinstance(W, list | tuple) else [W] * len(form.modes)
    if len(given) != len(form.modes):
        raise ModelError(f"W must be one set, or one for each of {len(form.modes)} modes; got {len(given)}")
    sets = []
    for index, entry in enumerate(given):
        what = f"{form.graph.describe(index)}: W"
        shape = sized(entry, what, form.n_states)
        if shape.is_empty or not shape.is_bounded:
            raise ModelError(f"{what} is {'empty' if shape.is_empty else 'unbounded'}")
        sets.append(shape)
    return tuple(sets)


def as_disturbances(form: Form, W: object) -> list[Disturbance]:
    """None is no disturbance at all."""
    if W is None:
        return [Disturbance.none(form)] * len(form.modes)
    return [Disturbance.of(shape, form.size) for shape in disturbance_sets(form, W)]
