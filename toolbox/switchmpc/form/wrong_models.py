"""The linear models at the corners of a mode's uncertainty."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..arrays import Array
from .plant import Model, Plant


def count_of_corners(model: Model) -> int:
    error = model.uncertainty
    if error is None:
        return 1
    return len(error.corners) * 2 ** int(np.count_nonzero(error.gain_error))


def corner_models(model: Model, most: int, generator: np.random.Generator | None = None) -> list[Model]:
    """Return models whose hull holds every true one. If there are more than ``most``, a random choice of them."""
    error = model.uncertainty
    if error is None or not error.has_models:
        return [model]
    deviations = error.corners
    if count_of_corners(model) <= most:
        signs = product(*([-1.0, 1.0] if share else [0.0] for share in error.gain_error))
        corners = list(product(deviations, map(np.array, signs)))
    else:
        generator = generator or np.random.default_rng(0)
        drawn = generator.choice([-1.0, 1.0], (most, len(error.gain_error)))
        drawn[:2] = [[-1.0], [1.0]]
        corners = list(
            zip(deviations[generator.permutation(max(most, len(deviations))) % len(deviations)], drawn, strict=False)
        )
    return [with_gains(deviating(model, deviation), 1 + sign * error.gain_error) for deviation, sign in corners]


def corner_plants(plant: Plant, most: int, generator: np.random.Generator | None = None) -> list[Plant]:
    """Return plants in which each mode has one of its corner models."""
    corners = [corner_models(model, most, generator) for model in plant.models]
    count = max(map(len, corners))
    return [plant._replace(models=tuple(own[index % len(own)] for own in corners)) for index in range(count)]


def deviating(model: Model, deviation: Array) -> Model:
    """Return the model plus one deviation, which is a matrix on ``[x, u, d, 1]``."""
    states, inputs = model.B.shape
    A, B, E, f = np.split(deviation, [states, states + inputs, -1], axis=1)
    loads = None if model.E is None else model.E + E
    return replace(model, A=model.A + A, B=model.B + B, E=loads, f=model.f + f[:, 0])


def with_gains(model: Model, gains: Array) -> Model:
    """Return the model in which each input, counted from the trim, acts so many times as strongly."""
    B, E, transfer = model.B * gains, model.E, model.transfer
    if transfer is not None:
        if model.loads_add_to_inputs:
            transfer, E = transfer._replace(load_taps=transfer.load_taps * gains), B
        transfer = transfer._replace(input_taps=transfer.input_taps * gains)
    return replace(model, B=B, E=E, f=model.f - (B - model.B) @ model.trim_input, transfer=transfer)
