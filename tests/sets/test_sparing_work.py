"""Each rule that spares a search some work, against the plain way or a count of that work."""

from itertools import product

import numpy as np
import pytest

import switchmpc
from support import sensed
from switchmpc import Mode, Polyhedron, SwitchedSystem
from switchmpc.errors import CollapseError, ComplexityError
from switchmpc.form.lasting import lasting_support
from switchmpc.form.lqr import spectral_radius
from switchmpc.form.motion import longest_stop
from switchmpc.form.plant import Cover
from switchmpc.geometry.body import Body
from switchmpc.geometry.simplify import Simplifier
from switchmpc.model.system import form_of
from switchmpc.sets.budget import Budget
from switchmpc.sets.centring import require_room_for_the_lqr
from switchmpc.sets.cores import Room, core_sets
from switchmpc.sets.cutting import Core
from switchmpc.sets.cycles import worst_cycle
from switchmpc.sets.disturbance import Disturbance
from switchmpc.sets.limit import switch_invariant
from switchmpc.sets.loops import SwitchedLoop
from switchmpc_demos.plants import random_plant
from switchmpc_demos.real import FILES


def box(*sizes):
    return Polyhedron.box(-np.array(sizes), np.array(sizes))


def formed(*modes, dwell=2):
    return form_of(SwitchedSystem(list(modes), dwell), Cover())


def graph_with(dwell):
    mode = Mode([[0.5]], [[1.0]], X=box(1.0), U=box(1.0))
    return formed(mode, mode, dwell=dwell).graph


def turning(size, radius, seed):
    return radius * np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


def turning_loop(size, radius, dwell):
    limits = np.vstack([np.eye(size), -np.eye(size)])
    maps = [turning(size, radius, seed) for seed in (0, 1)]
    return SwitchedLoop(graph_with(dwell), maps, [limits] * 2, [np.ones(size)] * 2)


def test_the_deepest_cut_of_a_batch_goes_in_first():
    core = Core(np.eye(2), np.ones(2), mirrored=True)
    rows = np.array([[0.6, 0.6], [0.7, 0.7], [0.9, 0.9], [0.4, 0.4]])
    added, undecided = core.cut(rows, rows)
    assert (added, sorted(undecided)) == ([2], [0, 1])
    assert core.cut(rows[undecided], rows[undecided]) == ([], [])


def test_a_core_that_grows_fast_is_given_up_sooner_if_waiting_rows_count():
    spent = []
    for counts_waiting in (False, True):
        budget = Budget()
        with pytest.raises(ComplexityError, match="outgrows the limit of 200 rows"):
            core_sets(turning_loop(6, 0.999, 3), 1.0, 1.0, Room(200, counts_waiting), budget)
        spent.append(budget.spent)
    assert spent[1] < 0.7 * spent[0]


def test_the_long_queue_of_a_long_dwell_time_is_no_reason_to_give_up():
    sets = core_sets(turning_loop(3, 0.8, 400), 1.0, 1.0, Room(200, counts_waiting=True), Budget())
    assert all(len(each.H) < 200 for each in sets)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shared_pole", [0.0, 0.9])
def test_no_short_cycle_is_slower_than_the_one_that_is_found(seed, shared_pole):
    """A pole that the modes share makes most cycles tie."""
    generator = np.random.default_rng(seed)
    maps = [generator.normal(size=(4, 4)) * [0, 1, 1, 1] for _ in range(2)]
    maps = [0.85 * each / spectral_radius(each) + np.diag([shared_pole, 0, 0, 0]) for each in maps]
    cycle, radius = worst_cycle(maps, graph_with(2), np.ones(4), rough=True)
    found = radius ** (1 / sum(stay.steps for stay in cycle))
    for first, second in product(range(2, 14), repeat=2):
        one_round = np.linalg.matrix_power(maps[0], first) @ np.linalg.matrix_power(maps[1], second)
        assert spectral_radius(one_round) ** (1 / (first + second)) <= found + 1e-4


def test_modes_that_take_turns_come_to_the_same_sets_with_less_work():
    form = form_of(switchmpc.load_system(FILES["oscillators"]), Cover())
    found, spent = [], []
    for as_a_guess in (False, True):
        budget = Budget()
        simplify = Simplifier(2, count_work=budget.spend_on_a_hull)
        found.append(switch_invariant(form, simplify, 0.96, as_a_guess=as_a_guess).sets)
        spent.append(budget.spent)
    assert spent[1] < 0.7 * spent[0]
    for plain, guessed in zip(*found, strict=True):
        assert max(plain.gauge_of(guessed), guessed.gauge_of(plain)) < 1.002


@pytest.mark.parametrize("seed", range(8))
def test_a_polygon_is_swept_alike_with_and_without_its_hull(seed):
    generator, unit = np.random.default_rng(seed), np.array([1e3, 1e-2])
    H = np.vstack([generator.normal(size=(40, 2)), np.eye(2), -np.eye(2)]) / unit
    direction = (generator.normal(size=2) if seed else np.array([0.0, 1.0])) * unit
    raw, reduced = (Body(body.swept_rows(direction, -0.3, 0.5)) for body in (Body(H), Body(H).reduced()))
    assert raw.holds(reduced) and reduced.holds(raw)


def test_safe_centres_are_sought_as_long_as_any_steady_state_has_room_for_the_disturbance():
    """The centre is near a limit. Under the LQR, the disturbance takes the state about ``2 w`` away."""
    form = formed(Mode([[0.5]], [[1.0]], X=Polyhedron.box([-0.1], [3.9]), U=box(9.0), R=[[1e6]]))

    def within(w):
        return [Disturbance(np.array([[-w], [w]]), True, 1)]

    require_room_for_the_lqr(form, within(0.98))
    with pytest.raises(CollapseError):
        require_room_for_the_lqr(form, within(1.02))


@pytest.mark.parametrize("lowest_input", [1.0, 0.25])
def test_implied_bounds_are_mirrored_exactly_where_the_limits_are(lowest_input):
    A, B = np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([[0.005], [0.1]])
    rows = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1]])
    speeds = np.array([[0, 1.0, 0], [0, -1, 0]])
    up, down = lasting_support(A, B, rows, np.array([1, 1, 1, lowest_input]), np.ones(3), speeds)
    assert down == pytest.approx(2.0, rel=0.01)
    assert up == down if lowest_input == 1 else up < 0.6 * down


def test_rounding_does_not_choose_the_direction_of_the_longest_stop():
    def direction(size):
        A, B = np.kron(np.eye(2), [[1.0, 0.1], [0.0, 1.0]]), np.kron(np.eye(2), [[0.005], [0.1]])
        return longest_stop(formed(Mode(A, B, X=box(size, 2, 9, 2), U=box(1.0, 1.0))), 2, 60).direction

    for size in (9.0, 9 + 1e-12, 9 + 3e-12):
        assert np.abs(direction(size)) == pytest.approx([9, 0, 9, 0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_weak_brake_lengthens_the_stop_whichever_way_it_acts(sign):
    def steps(U):
        mode = Mode([[1.0, 0.1], [0.0, 1.0]], [[0.005], [0.1]], X=box(20, 2), U=U)
        return longest_stop(formed(mode), 2, 100).steps

    assert steps(Polyhedron.box(*np.sort([[-0.4 * sign], [2.0 * sign]], axis=0))) > 2 * steps(box(2.0))


@pytest.mark.slow
def test_a_stop_is_found_though_the_primal_method_stalls_on_its_lp():
    stop = longest_stop(formed(random_plant(0, 50, 12).modes[0]), 2, 16)
    assert 2 < stop.steps < 16 and stop.direction is not None


@pytest.mark.slow
def test_a_plan_that_would_outrun_its_sets_gets_the_length_in_between():
    """Plans of 22 steps cost a third more on this move, as they kick the input to stay within the ready set."""
    mpc = sensed("helicopter")
    shortest = switchmpc.OutputFeedbackMPC(mpc.system, horizon=5)
    costs = [
        each.simulate([0, 0, -2.5, 0, 0, 0], [0] * 80, reference=[0, 0, 2.5, 0, 0, 0]).cost for each in (mpc, shortest)
    ]
    assert costs[0] < 0.99 * costs[1]
