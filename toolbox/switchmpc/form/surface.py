"""A plant as its owner sees it in runs and pictures. For transfer functions, the outputs stand for the states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..geometry.shape import Shape
from .graph import SwitchingGraph
from .plant import Model, Plant
from .standard import Form


@dataclass(frozen=True, eq=False)
class Surface:
    """``centres`` holds each mode's steady ``(x, u)``."""

    plant: Plant
    centres: list[Array]
    is_classic: bool

    @classmethod
    def of(cls, form: Form) -> Surface:
        plant, states = form.plant, form.n_states
        centres = [np.append(plant.shown(mode.centre_pair[:states]), mode.centre_pair[states:]) for mode in form.modes]
        if plant.hides_states:
            plant = plant._replace(models=tuple(map(_by_outputs, plant.models)), states=plant.shown_labels)
        return cls(plant, centres, form.is_classic)

    @property
    def graph(self) -> SwitchingGraph:
        return self.plant.graph

    @cached_property
    def boxes(self) -> list[Array]:
        """For each mode, the lower and the upper ends of ``(x, u)``."""
        return [np.hstack([model.X.bounding_box(), model.U.bounding_box()]) for model in self.plant.models]


def _by_outputs(model: Model) -> Model:
    """With the limits, weights and sensors of the model, and none of its dynamics."""
    assert model.C is not None and model.transfer is not None
    outputs, sensors = len(model.C), model.M @ np.linalg.pinv(model.C)
    X, A = model.Y or Shape.everything(outputs), np.zeros((outputs, outputs))
    return replace(
        model, A=A, B=model.C @ model.B, Q=model.transfer.weight, X=X, C=None, sensors=sensors, transfer=None
    )
