"""The figures of a run, against those of loops whose response is known."""

import control
import numpy as np
import pytest

from switchmpc import ClosedLoop, MaximalDomainMPC, Mode, ModelError, Polyhedron


def test_a_first_order_loop_settles_as_its_pole_says():
    mode = Mode(1, 1, R=20, dt=0.5)
    pole = 1 + mode.K.item()
    run = MaximalDomainMPC(mode, cover=[[4]]).simulate([0], 200, reference=[[4]] * 100 + [[3]] * 100)
    assert run.overshoot == pytest.approx([0], abs=1e-9)
    assert run.settling_time(0.05) == pytest.approx([0.5 * np.ceil(np.log(0.05) / np.log(pole))])
    assert run.input_travel == pytest.approx([2 * (4 + 1) * (1 - pole)])


def test_overshoot_is_that_of_the_lqr_and_a_state_with_no_step_has_none():
    mode = Mode([[1, 0.1], [0, 1]], [0.005, 0.1], Q=[1, 0], C=[[1, 0]])
    closed = control.ss(mode.A + mode.B @ mode.K, -mode.B * mode.K[0, 0], [[1, 0]], 0, dt=True)
    mpc = MaximalDomainMPC(mode, sets="implicit")
    run = mpc.simulate([0, 0], 310, output_reference=[[0]] * 10 + [[-1]] * 300)
    expected = control.step_info(closed, np.arange(300))
    assert run.overshoot[0] == pytest.approx(expected["Overshoot"] / 100, rel=1e-4) and np.isnan(run.overshoot[1])
    assert run.settling_time()[0] == expected["SettlingTime"]
    assert np.isinf(mpc.simulate([0, 0], 5, reference=[1, 0]).settling_time()).all()
    with pytest.raises(ModelError, match="band"):
        run.settling_time(5)


def test_the_summary_names_the_first_broken_limit():
    mode = Mode(1, 1, Polyhedron.box([-1], [1]), Polyhedron.box([-0.1], [0.1]))
    loop = ClosedLoop(MaximalDomainMPC(mode, on_infeasible="soften"), disturbance=[[0], [0], [1.5], [0]])
    assert "a limit was broken, first at step 3, where x1 was 1.5" in repr(loop.simulate([0], 4))
