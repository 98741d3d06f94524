import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from support import REFERENCE, lp_support, plant, rescaled, scalar_mode
from switchmpc import DwellTimeError, Mode, ModelError, Polyhedron, SwitchedSystem, SwitchingSignal
from switchmpc_demos.plants import centred_box

GOOD = {"A": [[1, 1], [0, 1]], "B": [0, 1], "X": centred_box([5, 5]), "U": centred_box([1]), "name": "climb"}


@pytest.mark.parametrize("name", REFERENCE["plants"])
def test_bundled_plants_and_their_norm_test_dwell_times(name):
    expected = REFERENCE["plants"][name]
    for mode, entry in zip(plant(name).modes, expected["modes"], strict=True):
        assert (mode.A.tolist(), mode.B.tolist()) == (entry["A"], entry["B"])
        assert (mode.X.b[0], mode.U.b[0], mode.Q[0, 0], mode.R[0, 0]) == tuple(
            entry[key] for key in ("x_max", "u_max", "Q", "R")
        )
    factors = np.geomspace(1e-3, 1e4, plant(name).n_states)
    for system in (plant(name), rescaled(plant(name), factors)):
        assert list(SwitchedSystem(system.modes).dwell) == list(system.dwell) == expected["dwell"]


def test_the_regulator_matches_python_control():
    mode = plant("three_state").modes[0]
    gain, cost, _ = control.dlqr(mode.A, mode.B, mode.Q, mode.R)
    assert mode.K == pytest.approx(-gain)
    assert mode.P == pytest.approx(cost)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2, 3]]}, "A must be square"),
        ({"B": [1, 2, 3]}, "B must have 2 rows"),
        ({"A": [[1, np.nan], [0, 1]]}, "A contains NaN"),
        ({"A": np.eye(101), "B": np.ones(101)}, "limit of 100"),
        ({"B": [1, 0]}, "cannot be stabilised"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive definite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"R": -1}, "R must be positive definite or semidefinite"),
        ({"U": Polyhedron.box([1], [-1])}, "U is empty"),
        ({"U": centred_box([1, 1])}, "U must have dimension 1"),
        ({"X": 5}, "X must be a Polyhedron"),
        ({"Y": centred_box([1])}, "both C and Y"),
    ],
)
def test_errors_name_the_mode_and_the_cause(change, message):
    with pytest.raises(ModelError, match=f"mode .*'climb'.?: .*{message}"):
        SwitchedSystem([Mode(**GOOD | change)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"modes": []}, "at least 1"),
        ({"modes": [Mode(**GOOD), scalar_mode(2)]}, "mode 1 has 1 states"),
        ({"modes": [Mode(**GOOD)] * 2}, "same name"),
        ({"modes": [scalar_mode(2, dt=1), scalar_mode(2, dt=2)]}, "sampling time"),
        ({"dwell": [2, 0]}, "mode 1: dwell must be at least 1"),
        ({"dwell": 1.5}, "whole number"),
        ({"dwell": [1, 2, 3]}, "each of 2 modes"),
        ({"transitions": [(0, 2)]}, "unknown mode 2"),
        ({"transitions": [[1, 1], [1, 1]]}, "pairs or a matrix"),
        ({"state_names": ["a"]}, "2 texts"),
        ({"state_units": ["m", "\ud800"]}, "control characters"),
    ],
)
def test_bad_systems(settings, message):
    with pytest.raises(ModelError, match=message):
        SwitchedSystem(**{"modes": plant("two_mode").modes} | settings)


def test_each_way_to_give_transitions():
    modes = [scalar_mode(2, name=name) for name in "abc"]
    matrix = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    for form in ([(0, 1), ("b", "c"), (2, 2)], {"a": ["b"], 1: 2}, matrix, np.array(matrix, dtype=bool)):
        assert SwitchedSystem(modes, transitions=form).transitions == ((0, 1), (1, 2))


def test_sets_of_a_scalar_mode_match_closed_forms():
    mode = scalar_mode(2)
    assert mode.pre(Polyhedron.box([3], [4]), steps=2) == Polyhedron.box([0], [1.75])
    assert mode.reach(Polyhedron.box([0], [1])) == Polyhedron.box([-1], [3])
    assert mode.lqr_set() == centred_box([2 / (1 + 5**0.5)])
    assert 1.999 < mode.control_invariant_set().volume <= 2
    assert mode.control_invariant_set() <= mode.pre(mode.control_invariant_set())


@given(st.integers(0, 10**6))
def test_pre_agrees_with_an_lp_on_the_lifted_set(seed):
    generator = np.random.default_rng(seed)
    states, inputs = generator.integers(1, 5), generator.integers(1, 4)
    A, B = generator.normal(size=(states, states)), generator.normal(size=(states, inputs))
    A[:, 0] *= seed % 2
    U = Polyhedron.box(-generator.uniform(0.2, 1, inputs), np.ones(inputs))
    if seed % 3 == 0:
        U &= Polyhedron(np.ones((1, inputs)), [0.5])
    mode = Mode(A, B, centred_box([4] * states), U)
    S = centred_box([1] * states) + generator.normal(size=states) * (seed % 5 == 0)
    rows = np.block(
        [[S.A @ A, S.A @ B], [mode.X.A, np.zeros((2 * states, inputs))], [np.zeros((len(U.b), states)), U.A]]
    )
    for d in generator.normal(size=(3, states)):
        expected = lp_support(rows, np.concatenate([S.b, mode.X.b, U.b]), np.append(d, np.zeros(inputs)))
        assert mode.pre(S).support(d) == pytest.approx(expected)


def test_zero_order_hold_and_state_space_objects():
    A, B, C = [[0, 1], [0, 0]], [[0], [1]], [[1, 1]]
    limits = {"X": centred_box([5, 5]), "U": centred_box([1]), "Y": centred_box([2])}
    sampled = np.array([[1, 0.5, 0.125], [0, 1, 0.5]])
    for mode in (
        Mode.from_continuous(A, B, 0.5, C=C, **limits),
        Mode.from_state_space(control.ss(A, B, C, 0), 0.5, **limits),
        Mode.from_state_space(control.ss(A, B, C, 0).sample(0.5), **limits),
        Mode.from_state_space(signal.StateSpace(A, B, C, 0), 0.5, **limits),
        Mode.from_state_space(signal.StateSpace(A, B, C, 0).to_discrete(0.5), **limits),
    ):
        assert np.hstack([mode.A, mode.B]) == pytest.approx(sampled)
        assert (mode.dt, mode.X.volume) == pytest.approx((0.5, 36))
    named = Mode.from_state_space(control.ss(A, B, C, 0, states=["height", "rate"]), 0.5, **limits)
    assert SwitchedSystem([named]).state_names == ("height", "rate")
    for model, dt, message in [
        (control.ss(A, B, C, 0), None, "needs a sampling time"),
        (control.ss(A, B, C, 0, 0.1), 0.5, "already sampled"),
        (control.tf(1, [1, 1]), 0.5, "state-space"),
    ]:
        with pytest.raises(ModelError, match=message):
            Mode.from_state_space(model, dt, **limits)


def test_a_mode_cannot_be_changed():
    with pytest.raises(AttributeError):
        Mode(**GOOD).Q = 3


RING = SwitchedSystem([scalar_mode(2, name=name) for name in "abc"], [1, 2, 3], {0: 2, 2: 1, 1: 0})


def test_signals():
    assert SwitchingSignal.fastest(RING, 8) == [0, 2, 2, 2, 1, 1, 0, 2] == SwitchingSignal.periodic(RING, 8)
    assert SwitchingSignal.periodic(RING, 8, order=["b", "a", "c"], lengths=3) == [1, 1, 1, 0, 0, 0, 2, 2]
    assert SwitchingSignal(RING, ["a", 2]).modes.tolist() == [0, 2]
    assert SwitchingSignal.random(SwitchedSystem([scalar_mode(2)]), 4, seed=1) == [0] * 4
    for modes, message in [([2, 2, 1], "at step 2.*too early.*'c'.*dwell time is 3"), ([0, 1], "do not let")]:
        with pytest.raises(DwellTimeError, match=message):
            SwitchingSignal(RING, modes)
    for unknown in (3, -1, 0.5, True, "d", None):
        with pytest.raises(ModelError, match="unknown mode"):
            SwitchingSignal(RING, [unknown])


@given(st.integers(0, 10**6))
def test_random_signals_keep_the_rules_and_repeat(seed):
    modes = SwitchingSignal.random(RING, 60, seed).modes
    switches = np.flatnonzero(np.diff(modes)) + 1
    assert len(modes) == 60
    assert (np.diff(switches, prepend=0) >= modes[switches - 1] + 1).all()
    assert (modes[switches] == (modes[switches - 1] - 1) % 3).all()
    assert SwitchingSignal.random(RING, 60, seed) == modes.tolist()
