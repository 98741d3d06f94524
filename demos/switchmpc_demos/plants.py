"""Example plants. The first three are those of the paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from switchmpc import Mode, Polyhedron, SwitchedSystem


def centred_box(bounds: ArrayLike) -> Polyhedron:
    """Return the set ``|x_i| ≤ bounds[i]``."""
    return Polyhedron.box(-np.asarray(bounds, dtype=float), bounds)


def _mode(A: Any, B: Any, x_max: float, u_max: float, Q: float = 1, R: float = 1) -> Mode:
    inputs = np.size(B) // len(A)
    return Mode(A, B, X=centred_box([x_max] * len(A)), U=centred_box([u_max] * inputs), Q=Q, R=R)


def two_mode(dwell: Sequence[int] = (2, 2)) -> SwitchedSystem:
    """Return the paper's main example: two states and two unstable modes."""
    modes = [
        _mode([[0.1397, -0.9598], [1.4822, 0.3995]], [0.5, 1], 5, 1.5),
        _mode([[0.4557, -1.0797], [1.1777, -0.436]], [0, 1], 5, 1),
    ]
    return SwitchedSystem(modes, dwell)


def four_mode() -> SwitchedSystem:
    """Return the paper's main example with two more modes."""
    more = [
        _mode([[-0.0724, 0.9009], [0.6191, 0.5519]], [0.2, -0.5], 5, 1, R=4),
        _mode([[0.8678, 0.3657], [0.8176, -0.3591]], [-0.3, 0.5], 5, 1, R=4),
    ]
    return SwitchedSystem([*two_mode().modes, *more], dwell=2)


def three_state() -> SwitchedSystem:
    """Return the paper's plant with three states. Its dwell times are those of the norm test."""
    modes = [
        _mode([[-0.8125, 0.7, -0.9375], [-0.8125, -0.2375, 0.125], [-1.2375, 0.125, 0.95]], [-1, 1, 1], 10, 1.5, Q=10),
        _mode([[-0.775, 0.9375, 0.0125], [0.6125, 1.175, -0.4375], [-0.6875, 0.8, -0.475]], [1, 1, -0.5], 9, 2, Q=5),
    ]
    return SwitchedSystem(modes, dwell=3)


def large_scale_bounds() -> SwitchedSystem:
    """Return what is probably the example of Zhang, Zhuang and Braatz (2016).

    The matrices are from R. Hall's repository Stability_Ext_Switched_Sys_Under_MPC_2020.
    """
    modes = [
        _mode([[0.8, -1], [1, 0.7]], [0, 1], 2000, 340, Q=10),
        _mode([[1.2, 0.5], [0, 1.2]], [0, 0.5], 1600, 600, Q=5),
    ]
    return SwitchedSystem(modes, dwell=[2, 4])


def random_plant(seed: int, states: int = 2, inputs: int = 1, modes: int = 2) -> SwitchedSystem:
    """Return Gaussian modes with spectral radii from 0.8 to 1.3, and the dwell times of the norm test."""
    generator, parts = np.random.default_rng(seed), []
    for _ in range(modes):
        A = generator.normal(size=(states, states))
        A *= generator.uniform(0.8, 1.3) / np.abs(np.linalg.eigvals(A)).max()
        parts.append(_mode(A, generator.normal(size=(states, inputs)), 5, 1))
    return SwitchedSystem(parts)


PAPER_PLANTS = {"two_mode": two_mode, "four_mode": four_mode, "three_state": three_state}
