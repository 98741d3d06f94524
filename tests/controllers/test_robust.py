import re

import numpy as np
import pytest

from support import assert_keeps_limits, computed, hoist, plant, scalar_mode
from switchmpc import (
    ClosedLoop,
    DisturbanceTooLargeError,
    Mode,
    ModelError,
    Polyhedron,
    RobustMPC,
    SwitchedSystem,
    SwitchingSignal,
    progress,
    time_limit,
)
from switchmpc_demos.plants import centred_box

W = centred_box([0.05, 0.05])


@pytest.fixture(scope="module")
def mpc():
    return RobustMPC(plant("two_mode"), W)


@pytest.mark.slow
def test_the_domain_is_nearly_the_robust_limit(mpc):
    expected = computed("two_mode")["robust_safe_limit_w_max_0.05"]
    limits = mpc.system.safe_limit(W)
    assert [limit.volume for limit in limits] == pytest.approx(expected, rel=1e-3)
    for mode, limit in enumerate(limits):
        assert 0.95 * expected[mode] <= mpc.domain(mode).volume
        assert mpc.domain(mode) <= limit
    assert mpc.verify().ok
    assert mpc.stress().ok


@pytest.mark.slow
def test_a_hundred_thousand_steps_of_extreme_disturbances(mpc):
    noise = W.vertices[np.random.default_rng(0).integers(4, size=100_000)]
    run = ClosedLoop(mpc, disturbance=noise).simulate(
        mpc.domain(0).vertices[0], SwitchingSignal.random(mpc, 100_000, 0, start=0)
    )
    assert_keeps_limits(run)
    assert len(run) == 100_000


@pytest.mark.parametrize("horizon", [1, 5, 30])
@pytest.mark.parametrize("facets_of", ["limits", "safe set"])
def test_a_disturbance_that_pushes_toward_the_nearest_facet(horizon, facets_of):
    mpc = RobustMPC(plant("two_mode"), W, horizon)
    targets = [mode.X if facets_of == "limits" else mpc.safe_set(index) for index, mode in enumerate(mpc.system.modes)]

    def push(step, x, u, mode):
        model, target = mpc.system.modes[mode], targets[mode]
        nearest = np.argmin(target.b - target.A @ (model.A @ x + model.B @ u))
        return 0.05 * np.sign(target.A[nearest])

    for mode in (0, 1):
        for vertex in mpc.domain(mode).vertices:
            for signal in (SwitchingSignal.fastest(mpc, 50, start=mode), [mode] * 50):
                run = ClosedLoop(mpc, disturbance=push).simulate(vertex, signal)
                assert_keeps_limits(run)
                assert len(run) == 50


@pytest.mark.slow
def test_one_disturbance_a_mode_may_be_flat_or_off_centre():
    sets = [Polyhedron.from_vertices([[-0.1, -0.05], [0.1, 0.05]]), Polyhedron.box([0.01, 0.02], [0.05, 0.04])]
    mpc = RobustMPC(plant("two_mode"), sets)
    assert mpc.verify().ok and mpc.stress().ok
    assert mpc.W[0] == sets[0] and sets[1] <= mpc.W[1]


@pytest.mark.parametrize(("system", "size"), [(plant("two_mode"), [1, 1]), (SwitchedSystem([scalar_mode(2)]), [1e4])])
def test_the_error_gives_the_largest_multiple_that_works(system, size):
    with pytest.raises(DisturbanceTooLargeError) as refusal:
        RobustMPC(system, centred_box(size))
    multiple = refusal.value.largest_multiple
    assert float(re.search(r"works is (\S+),", str(refusal.value))[1]) == multiple
    assert RobustMPC(system, multiple * centred_box(size)).verify().ok
    with pytest.raises(DisturbanceTooLargeError):
        RobustMPC(system, 1.03 * multiple * centred_box(size))


@pytest.mark.slow
@pytest.mark.parametrize("bound", [10, 1000, 1e5])
def test_a_slow_invariant_set_gives_progress_and_an_answer(bound, monkeypatch):
    ticks = []
    monkeypatch.setattr(progress.Progress, "tick", lambda self, note="": ticks.append(note))
    A, B = [[1, 0.2, -1], [0, 1, -0.2], [0, 0, 0.6]], [0, 0, 0.6]
    system = SwitchedSystem([Mode(A, B, centred_box([bound] * 3), centred_box([bound]), Q=[1, 1, 0.1], R=0.1)])
    with time_limit(200):  # turns a hang into a failure
        try:
            assert RobustMPC(system, centred_box([5] * 3)).verify().ok
        except DisturbanceTooLargeError as refusal:
            assert bound < 1e5 and 0 < refusal.largest_multiple < 1
    assert ticks


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([W], "each of 2"),
        (centred_box([1]), "dimension 2"),
        (Polyhedron([[1, 0]], [1]), "unbounded"),
        (0.05, "Polyhedron"),
    ],
)
def test_bad_disturbances(bad, message):
    with pytest.raises(ModelError, match=message):
        RobustMPC(plant("two_mode"), bad)


def test_coarse_exact_sets_hold_no_covered_reference_back():
    near, far = (RobustMPC(hoist(), centred_box([0.01, 0.05]), max_facets=16, cover=[[top, 0]]) for top in (6, 9.5))
    assert near.sets == "exact" and not far.evaluate([5, 0], 0, reference=[9.5, 0]).reference_limited
    assert far.simulate([5, 0], [0] * 200, reference=[9.5, 0]).x[-1] == pytest.approx([9.5, 0], abs=1e-3)


@pytest.mark.slow
def test_a_drive_holds_its_speed_in_every_mode_with_no_cover():
    def mode(inertia, friction):
        A = [[-1.2, -20, 1], [30, 0, -30], [0.05 / inertia, 1 / inertia, -(0.05 + friction) / inertia]]
        limits = {"X": centred_box([100, 8, 100]), "U": centred_box([12])}
        return Mode.from_continuous(A, [20, 0, 0], 0.02, Q=[0.01, 0.05, 1], R=0.05, **limits)

    modes = [mode(0.05, 0.01), mode(0.15, 0.03), mode(0.4, 0.06)]
    mpc = RobustMPC(SwitchedSystem(modes, [10, 10, 15], {0: 1, 1: [0, 2], 2: 1}), centred_box([0.1, 0.02, 0.05]))
    run = mpc.simulate([0, 0, 0], [1] * 200 + [2] * 200, reference=[60, 0, 60])
    assert mpc.verify().ok and run.x[200:, 2] == pytest.approx(60, abs=1)
    assert "x2 was asked to be 0, but is 3.59" in repr(run) and "all limits were kept" in repr(run)
