"""The short cuts of the C solver, against the toolbox's QPs, which write every row out."""

import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import hoist, jumping_references, plant, real, worst_breach
from switchmpc import MaximalDomainMPC, Mode, Polyhedron, RobustMPC, SafetyFilter, SwitchedSystem, SwitchingSignal
from switchmpc.sets.disturbance import Disturbance
from switchmpc.sets.model_error import WithModelError
from switchmpc_demos.plants import cart, centred_box, random_plant
from tiers import slow

OVER_GARBAGE = """
#include "mpc.h"
#include <string.h>
static mpc_state loops[3];
int main(void)
{
    const int fills[] = {0, 0x7f, 0xff};
    double x[2] = {-1.8, 0}, reference[2] = {1.8, 0}, u[3];
    for (int i = 0; i < 3; i++) {
        memset(loops + i, fills[i], sizeof *loops);
        mpc_reset(loops + i, NULL);
    }
    for (int step = 0; step < 60; step++) {
        int mode = step / 5 % 2;
        for (int i = 0; i < 3; i++)
            if (mpc_step(loops + i, x, mode, reference, u + i) < 0 || u[i] != u[0]) return 1;
        x[0] += 0.1 * x[1];
        x[1] += 0.1 * (u[0] - 2 * x[1]) / (mode ? 40 : 10);
    }
    return 0;
}
"""


def wrong_gains():
    modes = [Mode(mode.A, mode.B, mode.X, mode.U, mode.Q, mode.R, gain_error=0.05) for mode in plant("two_mode").modes]
    return RobustMPC(SwitchedSystem(modes, 4), centred_box([0.01, 0.01]), sets="implicit")


def with_outputs():
    """The output mixes all states, and has limits of its own on each side. The rate's limit is one-sided."""
    limits = {"C": [[1, 0.7]], "D": [[0.002]], "Y": Polyhedron.box([-1.2], [2.2]), "dU": Polyhedron.box([-9], [np.inf])}
    modes = [Mode(mode.A, mode.B, mode.X, mode.U, mode.Q, mode.R, **limits) for mode in cart().modes]
    return MaximalDomainMPC(SwitchedSystem(modes, 5), sets="implicit")


TRIANGLE = Polyhedron.from_vertices([[0.002, 0.004], [-0.001, 0.006], [0, -0.008]])
DESIGNS = {
    "a triangle of disturbances, and centres that move": lambda: RobustMPC(hoist(), TRIANGLE, sets="implicit"),
    "a box beside the origin": lambda: RobustMPC(cart(), Polyhedron.box([0, 0.001], [0.002, 0.01]), sets="implicit"),
    "wrong gains": wrong_gains,
    "outputs and a rate": with_outputs,
    "too many entries to write out": lambda: MaximalDomainMPC(random_plant(0, states=19, inputs=5), sets="implicit"),
}


def assert_agree(ours, theirs):
    assert (np.abs(ours.u - theirs.u) <= 1e-6 * np.ptp(theirs.u, axis=0)).all()
    assert worst_breach(ours) <= 1e-6


@pytest.mark.filterwarnings("ignore:the reference is held back")
@pytest.mark.parametrize("name", [*list(DESIGNS)[:1], *slow(*list(DESIGNS)[1:])])
def test_from_the_edge_the_code_gives_the_toolbox_s_inputs(name):
    mpc = DESIGNS[name]()
    compiled, edges = mpc.compile(), mpc.domain(0).edge_points(4, seed=0)
    middle, signal = edges.mean(axis=0), SwitchingSignal.fastest(mpc, 30)
    for seed, edge in enumerate(edges):
        start, references = (
            middle + 0.999 * (edge - middle),
            jumping_references(middle, np.ptp(edges, axis=0), 30, seed),
        )
        assert_agree(*(each.simulate(start, signal, reference=references) for each in (compiled, mpc)))


@pytest.mark.slow
def test_so_does_a_robust_filter_that_is_pushed_against_its_sets():
    guard = SafetyFilter(RobustMPC(hoist(), TRIANGLE, sets="implicit"))
    signal, wanted = SwitchingSignal.fastest(guard.system, 200), np.repeat([[18.0], [0.0]], 100, axis=0)
    assert_agree(*(each.simulate([5, 0], signal, wanted) for each in (guard.compile(), guard)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["afti16", "helicopter"])
def test_a_guess_from_a_state_far_away_does_not_change_the_input(name):
    mpc = real(name)
    compiled, starts = mpc.compile(), 0.9 * mpc.domain(0).edge_points(6, seed=1)
    rest = np.zeros(mpc.system.n_inputs)
    for other, start in zip(starts, np.roll(starts, 1, axis=0), strict=True):
        inputs = []
        for first in (other, 0 * other):
            compiled.reset()
            compiled.step(first, 0)
            inputs.append(compiled.step(0.5 * start, 0, last_input=rest))
        assert inputs[0] == pytest.approx(inputs[1], abs=1e-6 * np.abs(inputs[1]).max())


@pytest.mark.filterwarnings("ignore:the reference is held back")
def test_a_softened_step_near_a_reference_beyond_the_working_ranges_keeps_the_inputs_limits():
    X, U = Polyhedron.box([-1, -2], [np.inf, 2]), centred_box([1, 1])
    modes = [Mode(np.diag([1, 0.9]), np.diag([gain, 0.1]), X, U, R=0.1) for gain in (0.1, 0.15)]
    mpc = MaximalDomainMPC(SwitchedSystem(modes, 5), sets="exact", on_infeasible="soften")
    ours, theirs = (each.step([100, 0.7], 0, reference=[100, 0.95]) for each in (mpc.compile(), mpc))
    assert mpc.last_plan.softened and ours in U
    assert ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("budget", [None, *slow(10**6)])
def test_what_the_state_held_before_its_reset_changes_nothing(budget, tmp_path):
    RobustMPC(cart(), centred_box([0.004, 0.004]), sets="implicit").to_c(tmp_path, budget=budget)
    (tmp_path / "main.c").write_text(OVER_GARBAGE)
    subprocess.run(
        ["cc", "-fsanitize=undefined", "-fno-sanitize-recover", "mpc.c", "main.c", "-lm"], cwd=tmp_path, check=True
    )
    assert subprocess.run([tmp_path / "a.out"]).returncode == 0


@settings(max_examples=30, deadline=None)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_the_hulls_of_a_disturbance_have_its_support(seed, is_box, has_error):
    generator = np.random.default_rng(seed)
    W = Disturbance(np.sort(generator.normal(size=(2 if is_box else 5, 3)), axis=0), is_box, 4)
    if has_error:
        W = WithModelError(W, generator.normal(size=(2, 3, 4)), np.empty((1, 3, 0)), np.empty((0, 3, 5)))
    rows = generator.normal(size=(6, 4))
    parts = [
        np.maximum((rows[:, :3] @ centres.T + np.abs(rows[:, :3] @ generators).sum(axis=2).T).max(axis=1), 0)
        for centres, generators in W.hulls
    ]
    assert sum(parts) == pytest.approx(W.support(rows))
