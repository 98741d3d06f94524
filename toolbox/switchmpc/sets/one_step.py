"""One exact step of a mode, backward or forward, from any polyhedron in the user's coordinates."""

import numpy as np

from .. import limits
from ..form.plant import Model
from ..form.standard import Form
from ..geometry.body import HULL_DIMENSIONS
from ..geometry.shape import Shape
from ..geometry.simplify import Simplifier
from .predecessor import pre


def backward(form: Form, target: Shape) -> Shape:
    model = form.plant.models[0]
    quick = form.is_classic and not model.f.any() and target.dim <= HULL_DIMENSIONS
    if quick and target.body is not None and target.body.hull is not None:
        exact = Simplifier(target.dim, limits.FACETS)
        result = pre(form.modes[0], target.body, form.modes[0].X, exact)
        if exact.error == 0:
            return Shape.from_body(result)
    target = target.moved(-model.f)
    if not len(model.feedthrough.b):
        return (target.plus(model.U.image(-model.B)).preimage(model.A) & model.X).minimal()
    pairs = _pairs(model, model.X) & target.preimage(np.hstack([model.A, model.B]))
    return pairs.projected(list(range(target.dim))).minimal()


def forward(model: Model, start: Shape) -> Shape:
    if not len(model.feedthrough.b):
        return start.image(model.A).plus(model.U.image(model.B)).moved(model.f)
    return _pairs(model, start).image(np.hstack([model.A, model.B])).moved(model.f)


def _pairs(model: Model, states: Shape) -> Shape:
    """The ``(x, u)`` with ``x`` in ``states`` that keep the limits on inputs and outputs."""
    x, u = np.split(np.eye(sum(model.B.shape)), [len(model.A)])
    return states.preimage(x) & model.U.preimage(u) & model.feedthrough
