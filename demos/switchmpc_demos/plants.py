"""Example plants. The first three are those of the paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from switchmpc import Mode, Polyhedron, SwitchedSystem


def centred_box(bounds: ArrayLike) -> Polyhedron:
    """Return the box ``|x_i| ≤ bounds[i]``.

    Parameters
    ----------
    bounds : array_like
        Half the width along each coordinate.

    Returns
    -------
    Polyhedron
        The box.

    Examples
    --------
    >>> from switchmpc_demos.plants import centred_box
    >>> centred_box([2, 1.5])
    Polyhedron in 2 dimensions: 4 rows, volume 12
    """
    return Polyhedron.box(-np.asarray(bounds, dtype=float), bounds)


def _mode(A: Any, B: Any, x_max: float, u_max: float, Q: float = 1, R: float = 1) -> Mode:
    inputs = np.size(B) // len(A)
    return Mode(A, B, X=centred_box([x_max] * len(A)), U=centred_box([u_max] * inputs), Q=Q, R=R)


def two_mode(dwell: Sequence[int] = (2, 2)) -> SwitchedSystem:
    """Return the paper's main example, which has two states and two unstable modes.

    Parameters
    ----------
    dwell : list of int
        The dwell time of each mode.

    Returns
    -------
    SwitchedSystem
        The plant.

    Examples
    --------
    >>> from switchmpc_demos.plants import two_mode
    >>> two_mode().dwell
    (2, 2)
    """
    modes = [
        _mode([[0.1397, -0.9598], [1.4822, 0.3995]], [0.5, 1], 5, 1.5),
        _mode([[0.4557, -1.0797], [1.1777, -0.436]], [0, 1], 5, 1),
    ]
    return SwitchedSystem(modes, dwell)


def four_mode() -> SwitchedSystem:
    """Return the paper's main example with two more modes.

    Returns
    -------
    SwitchedSystem
        The plant.

    Examples
    --------
    >>> from switchmpc_demos.plants import four_mode
    >>> len(four_mode().modes)
    4
    """
    more = [
        _mode([[-0.0724, 0.9009], [0.6191, 0.5519]], [0.2, -0.5], 5, 1, R=4),
        _mode([[0.8678, 0.3657], [0.8176, -0.3591]], [-0.3, 0.5], 5, 1, R=4),
    ]
    return SwitchedSystem([*two_mode().modes, *more], dwell=2)


def three_state() -> SwitchedSystem:
    """Return the paper's plant with three states. Its dwell times are those of the norm test.

    Returns
    -------
    SwitchedSystem
        The plant.

    Examples
    --------
    >>> from switchmpc_demos.plants import three_state
    >>> three_state().dwell
    (3, 3)
    """
    modes = [
        _mode([[-0.8125, 0.7, -0.9375], [-0.8125, -0.2375, 0.125], [-1.2375, 0.125, 0.95]], [-1, 1, 1], 10, 1.5, Q=10),
        _mode([[-0.775, 0.9375, 0.0125], [0.6125, 1.175, -0.4375], [-0.6875, 0.8, -0.475]], [1, 1, -0.5], 9, 2, Q=5),
    ]
    return SwitchedSystem(modes, dwell=3)


def large_scale_bounds() -> SwitchedSystem:
    """Return a plant with limits in the thousands.

    The matrices are from R. Hall's repository Stability_Ext_Switched_Sys_Under_MPC_2020, which follows Zhang, Zhuang
    and Braatz (2016).

    Returns
    -------
    SwitchedSystem
        The plant.

    Examples
    --------
    >>> from switchmpc_demos.plants import large_scale_bounds
    >>> large_scale_bounds().dwell
    (2, 4)
    """
    modes = [
        _mode([[0.8, -1], [1, 0.7]], [0, 1], 2000, 340, Q=10),
        _mode([[1.2, 0.5], [0, 1.2]], [0, 0.5], 1600, 600, Q=5),
    ]
    return SwitchedSystem(modes, dwell=[2, 4])


def cart(**changes: Any) -> SwitchedSystem:
    """Return the cart of the guide: 10 kg empty and 40 kg loaded, with a force of up to 20 N, on a track of 4 m.

    Parameters
    ----------
    **changes
        Arguments of :class:`switchmpc.Mode` for both modes, such as other weights, or sensors.

    Returns
    -------
    SwitchedSystem
        The plant. It is sampled every 0.1 s, and each mode lasts at least 5 steps.

    Examples
    --------
    >>> from switchmpc_demos.plants import cart
    >>> cart(R=0.1).mode_names
    ('empty', 'loaded')
    """
    settings = {"X": centred_box([2, 1.5]), "U": centred_box([20]), "Q": [10, 1], "R": 0.01, **changes}
    modes = [
        Mode.from_continuous([[0.0, 1.0], [0.0, -2 / mass]], [0, 1 / mass], 0.1, name=name, **settings)
        for name, mass in (("empty", 10), ("loaded", 40))
    ]
    states: dict[str, Any] = {"state_names": ["position", "speed"], "state_units": ["m", "m/s"]}
    return SwitchedSystem(modes, 5, input_names=["force"], input_units=["N"], **states)


def random_plant(seed: int, states: int = 2, inputs: int = 1, modes: int = 2) -> SwitchedSystem:
    """Return Gaussian modes with spectral radii from 0.8 to 1.3, and the dwell times of the norm test.

    Parameters
    ----------
    seed : int
        The same seed gives the same plant.
    states, inputs, modes : int
        The sizes of the plant.

    Returns
    -------
    SwitchedSystem
        The plant, with states within ±5 and inputs within ±1.

    Examples
    --------
    >>> from switchmpc_demos.plants import random_plant
    >>> random_plant(seed=0, states=3).n_states
    3
    """
    generator, parts = np.random.default_rng(seed), []
    for _ in range(modes):
        A = generator.normal(size=(states, states))
        A *= generator.uniform(0.8, 1.3) / np.abs(np.linalg.eigvals(A)).max()
        parts.append(_mode(A, generator.normal(size=(states, inputs)), 5, 1))
    return SwitchedSystem(parts)


PAPER_PLANTS = {"two_mode": two_mode, "four_mode": four_mode, "three_state": three_state}
