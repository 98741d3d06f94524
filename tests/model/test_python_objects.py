"""Threads, processes and python-control."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from copy import copy, deepcopy
from multiprocessing import get_context

import control
import numpy as np
import pytest

from support import design, hoist, plant
from switchmpc import ClosedLoop, MaximalDomainMPC, Mode, ModelError, SwitchedSystem, sweep
from switchmpc_demos.plants import centred_box, random_plant

A, B = [[0, 1], [0, -0.2]], [[0], [1]]
LIMITS = {"X": centred_box([2, 2]), "U": centred_box([1])}


def test_threads_leave_the_warning_filters_alone():
    mpc = copy(design("variable-horizon"))
    mpc.solver = "clarabel"
    mpc.stress(1, max_starts=2)  # imports may add filters of their own
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as executor:
            assert mpc.stress(2, max_starts=8, executor=executor).ok
            sweep(lambda seed: MaximalDomainMPC(random_plant(seed)), {"seed": range(8)}, executor=executor)
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_modes_whose_states_stand_in_another_order_are_refused():
    modes = [
        Mode.from_state_space(control.ss(A, B, np.eye(2), 0, states=names), 0.1, **LIMITS)
        for names in (["p", "v"], ["v", "p"])
    ]
    with pytest.raises(ModelError, match=r"\['v', 'p'\], but mode 0 has \['p', 'v'\]"):
        SwitchedSystem(modes, 5)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_state_space_object_is_the_plant(sampled):
    mpc = MaximalDomainMPC(SwitchedSystem([Mode.from_continuous(A, B, 0.1, **LIMITS)]))
    true = control.ss(A, 0.8 * np.array(B), np.eye(2), 0)
    run = ClosedLoop(mpc, true.sample(0.1) if sampled else true).simulate([1, 0], [0] * 3)
    assert run.x[1] == pytest.approx(true.sample(0.1).A @ run.x[0] + true.sample(0.1).B @ run.u[0])
    with pytest.raises(ModelError, match=r"already sampled at 0\.2"):
        ClosedLoop(mpc, true.sample(0.2))


def test_a_plant_without_the_models_constant_term_is_refused():
    mpc = MaximalDomainMPC(hoist())
    with pytest.raises(ModelError, match="constant term"):
        ClosedLoop(mpc, [(mode.A, mode.B) for mode in mpc.system.modes])
    run = ClosedLoop(mpc, [(mode.A, mode.B, mode.f) for mode in mpc.system.modes]).simulate(
        [5, 0], [0], reference=[5, 0]
    )
    assert run.x[-1] == pytest.approx([5, 0])


def test_a_mode_from_another_process_is_still_immutable():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        returned = executor.submit(plant, "two_mode").result().modes[0]
    for mode in (returned, deepcopy(returned)):
        for array in (mode.A, mode.K, mode.f, mode.X.A, mode.X.vertices):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
