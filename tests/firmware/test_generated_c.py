"""The generated C against the toolbox, whose solver shares no code with it."""

import copy
import json
import subprocess
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

from support import design, hoist, jumping_references, plant, real, worst_breach
from switchmpc import (
    ClosedLoop,
    DwellTimeError,
    InfeasibleError,
    MaximalDomainMPC,
    Mode,
    ModelError,
    RobustMPC,
    SafetyFilter,
    SolverError,
    SwitchedSystem,
    SwitchingSignal,
)
from switchmpc_demos.command.main import main
from switchmpc_demos.plants import centred_box
from switchmpc_demos.real import FILES
from tiers import slow

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = ["cc", "-std=c99", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
KINDS = ["variable-horizon", "first-dwell", "maximal", "implicit", "robust", "switch-rci", "stage-dwell"]

BAD_CALLS = """
#include "mpc.h"
#include <assert.h>
#include <math.h>
#include <string.h>
static mpc_state state, before;
int main(void)
{
    double x[] = {1, 1}, nan_x[] = {1, NAN}, far[] = {1e300, -1e300}, u[] = {7}, kept;
    mpc_reset(&state, NULL);
    assert(mpc_step(&state, x, 0, NULL, u) == mpc_OK);
    memcpy(&before, &state, sizeof state);
    kept = u[0];
    assert(mpc_step(&state, nan_x, 0, NULL, u) == mpc_BAD_ARGUMENT);
    assert(mpc_step(&state, x, 0, nan_x, u) == mpc_BAD_ARGUMENT);
    assert(mpc_step(&state, NULL, 0, NULL, u) == mpc_BAD_ARGUMENT);
    assert(mpc_step(&state, x, 2, NULL, u) == mpc_UNKNOWN_MODE && mpc_step(&state, x, -1, NULL, u) == mpc_UNKNOWN_MODE);
    assert(mpc_step(&state, x, 1, NULL, u) == mpc_FORBIDDEN_SWITCH);
    assert(!memcmp(&before, &state, sizeof state));
    assert(mpc_step(&state, far, 0, NULL, u) == mpc_INFEASIBLE);
    assert(!memcmp(&before.memory, &state.memory, sizeof state.memory) && u[0] == kept);
    assert(mpc_step(&state, x, 0, far, u) == mpc_OK && state.memory.reference_limited && state.memory.steps == 2);
    return 0;
}
"""


def built_and_run(command, sources, folder):
    built = subprocess.run([*command, *sources, "-lm", "-o", "run"], cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    done = subprocess.run([folder / "run"], capture_output=True, text=True, env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def starts(mpc, count):
    domain = mpc.domain(0)
    return domain.edge_points(count, seed=0) if hasattr(domain, "edge_points") else domain.vertices[:count]


def assert_same_inputs(ours, theirs):
    assert (np.abs(ours.u - theirs.u) <= 1e-6 * (np.ptp(theirs.u, axis=0) + 1e-3 * np.abs(theirs.u).max(axis=0))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "precision"),
    [
        (lambda: design("first-dwell"), "double"),
        (lambda: real("hoist"), "single"),
        (lambda: real("quadcopter"), "double"),
        (lambda: SafetyFilter(design("implicit")), "double"),
        (lambda: SafetyFilter(real("hoist")), "single"),
    ],
)
def test_the_example_passes_under_the_sanitizers_and_builds_as_cpp(build, precision, tmp_path):
    paths = build().to_c(tmp_path, "lift", precision=precision)
    assert [path.name for path in paths] == ["lift.h", "lift.c", "lift_example.c"]
    assert built_and_run(SANITIZED, paths[1:], tmp_path).startswith("ok")
    assert built_and_run(["c++", "-x", "c++", *STRICT], paths[1:], tmp_path).startswith("ok")


def test_the_example_notices_another_controller(tmp_path):
    design("maximal").to_c(tmp_path)
    dearer = [Mode(mode.A, mode.B, mode.X, mode.U, R=3 * mode.R) for mode in plant("two_mode").modes]
    MaximalDomainMPC(SwitchedSystem(dearer, 2)).to_c(tmp_path / "other")
    (tmp_path / "other" / "mpc_example.c").replace(tmp_path / "mpc_example.c")
    with pytest.raises(AssertionError, match="FAILED"):
        built_and_run(["cc"], ["mpc.c", "mpc_example.c"], tmp_path)
    (tmp_path / "other" / "mpc.h").replace(tmp_path / "mpc.h")
    with pytest.raises(AssertionError, match="another design"):
        built_and_run(["cc"], ["mpc.c", "mpc_example.c"], tmp_path)


def test_bad_calls_give_a_code_and_change_nothing(tmp_path):
    design("maximal").to_c(tmp_path)
    (tmp_path / "bad.c").write_text(BAD_CALLS)
    assert built_and_run(SANITIZED, ["mpc.c", "bad.c"], tmp_path) == ""


def test_there_is_no_writable_global_and_no_call_beyond_libm(tmp_path):
    design("implicit").to_c(tmp_path)
    subprocess.run(["cc", "-O2", "-fno-pic", "-fno-stack-protector", "-c", "mpc.c"], cwd=tmp_path, check=True)
    listing = subprocess.run(["nm", "mpc.o"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    assert {name.lstrip("_") for kind, name in symbols if kind == "U"} <= {"sqrt", "memcpy", "memmove", "memset"}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_toolbox_s_inputs_with_noise_and_kicks(kind):
    mpc = copy.copy(design(kind))
    mpc.on_infeasible = "soften"
    compiled = mpc.compile()
    for seed, start in enumerate(starts(mpc, 3)):
        noise = np.random.default_rng(seed).normal(size=(60, 2)) * [0, 0.05, 0.05][seed]
        noise[20] += [0, 0, 9][seed]
        run = ClosedLoop(mpc, disturbance=noise).simulate(start, SwitchingSignal.random(mpc, 60, seed, start=0))
        compiled.reset()
        steps = [(compiled.step(x, mode), compiled.last_result) for x, mode in zip(run.x, run.modes, strict=False)]
        assert np.array([u for u, _ in steps]) == pytest.approx(run.u, abs=3e-6)
        assert [bool(result & 1) for _, result in steps] == run.softened.tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the reference is held back")
@pytest.mark.parametrize("name", ["hoist", "afti16", "cartpole", "helicopter", "oscillators", "reactor", "servo"])
def test_real_plants_from_their_edges_with_references(name):
    mpc = real(name)
    compiled, edges = mpc.compile(), starts(mpc, 2)
    for seed, start in enumerate(edges):
        references = jumping_references(edges.mean(axis=0), np.ptp(edges, axis=0), 600, seed) if seed else None
        signal = SwitchingSignal.fastest(mpc, 600)
        assert_same_inputs(*(each.simulate(start, signal[:25], reference=references) for each in (compiled, mpc)))
        assert worst_breach(compiled.simulate(start, signal, reference=references)) <= 1e-6


@pytest.mark.parametrize("sets", ["exact", "implicit"])
def test_a_robust_design_with_references(sets):
    mpc = RobustMPC(hoist(), centred_box([0.002, 0.01]), sets=sets)
    signal, references = SwitchingSignal.fastest(mpc, 80), jumping_references(np.array([5.0, 0]), 7, 80, 0)
    ours, theirs = (each.simulate([5, 0], signal, reference=references) for each in (mpc.compile(), mpc))
    assert_same_inputs(ours, theirs)
    assert ours.targets == pytest.approx(theirs.targets, abs=1e-6)
    assert ours.reference_limited.tolist() == theirs.reference_limited.tolist()


def test_a_compiled_controller_raises_the_toolbox_s_errors():
    compiled = design("variable-horizon").compile()
    with pytest.raises(DwellTimeError) as caught:
        compiled.simulate([1, 1], [0, 0, 1, 0])
    assert len(caught.value.run) == caught.value.step == 3
    with pytest.raises(InfeasibleError, match="at step 0"):
        compiled.step([50, 0], 0)
    with pytest.raises(ModelError, match="no reference"):
        compiled.step([0, 0], 0, [1, 0])


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(SolverError, match=r"needs a C compiler.*no-such-compiler"):
        design("maximal").compile()


@pytest.mark.parametrize("name", ["", "2x", "a-b", "a b", "../a", "int", "math", "_a", "é", "a\n", "a" * 41, None])
def test_a_name_that_is_no_identifier_is_refused(name, tmp_path):
    with pytest.raises(ModelError, match="the name"):
        design("maximal").to_c(tmp_path / "out", name)
    assert not list(tmp_path.iterdir())


def test_users_names_stay_inside_their_comment(tmp_path):
    names = ["*/ #error out /*", "??/ é \\"]
    modes = [Mode(m.A, m.B, m.X, m.U, name=name) for m, name in zip(plant("two_mode").modes, names, strict=True)]
    paths = MaximalDomainMPC(SwitchedSystem(modes, 2, state_names=names, state_units=["m/", "*"])).to_c(
        tmp_path, "NAME"
    )
    assert built_and_run(["cc", "-std=c99", *STRICT], paths[1:], tmp_path).startswith("ok")


def test_the_command_exports_a_softening_filter(tmp_path):
    options = ["export", str(FILES["hoist"]), "-o", str(tmp_path), "--name", "lift", "--filter", "--soften", "--json"]
    files = json.loads(CliRunner().invoke(main, options).stdout)["files"]
    assert built_and_run(["cc"], files[1:], tmp_path).startswith("ok")
    assert "A safety filter" in (header := (tmp_path / "lift.h").read_text()) and "is softened" in header


@pytest.mark.parametrize("name", ["hoist", *slow("pendulum", "reactor", "masses")])
def test_near_rest_a_step_looks_at_no_row_and_gives_the_same_input(name):
    """The starts close in on the target, so some lie just within the ellipsoid. The first target is on a limit."""
    mpc, generator = real(name), np.random.default_rng(0)
    fast, far = mpc.compile(), np.array(mpc.scenario["x0"], float)
    near = np.array(mpc.scenario.get("reference", 0 * far), float)
    signal = SwitchingSignal.fastest(mpc, 2 * max(mpc.system.dwell) + 1)
    for reference in (far + 5 * (far - near), near):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rest = mpc.simulate(far, [0], reference=reference, last_input=mpc.scenario.get("u0"))
        given = {"reference": rest.targets[0], "last_input": rest.target_inputs[0]}
        for share in 0.05 * 0.3 ** np.arange(6):
            start = rest.targets[0] + share * generator.uniform(0.5, 1) * (near + far - 2 * rest.targets[0])
            own, in_c = (each.simulate(start, signal, **given) for each in (mpc, fast))
            assert in_c.u == pytest.approx(own.u, abs=1e-6 * (1 + np.abs(own.u).max()))
    with_more_rows = MaximalDomainMPC(mpc.system, horizon=60).compile()
    usual, longer = (each.simulate(rest.targets[0], [0] * 3, **given).work[-1] for each in (fast, with_more_rows))
    assert longer < 1.3 * usual  # the fixed part of the count grows a little with the workspace
