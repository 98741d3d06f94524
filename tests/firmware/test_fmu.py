"""FMUs, as FMPy validates and runs them."""

import subprocess
import zipfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from switchmpc import (
    MaximalDomainMPC,
    Mode,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    SafetyFilter,
    SwitchedSystem,
    VariableHorizonMPC,
    load,
)
from switchmpc_demos import plants
from switchmpc_demos.switching import FILES
from tiers import slow

box = Polyhedron.box
SIGNAL = [0] * 25 + [1] * 25


def room():
    mode = Mode(
        [[0.8, 0.15], [0.05, 0.93]], [0, 0.1], box([-3, -15], [3, 15]), box([-5], [5]),
        Q=[1, 0], R=0.001, E=[0.05, 0], load=box([-6], [6]), sensors=[[1, 0]], noise=0.02,
    )  # fmt: skip
    labels = {"state_names": ['<air> & "wall" %s', "Fußboden"], "state_units": ["°C", "°C"]}
    return OutputFeedbackMPC(SwitchedSystem([mode], dwell=1, measured_loads=[0], **labels))


def process():
    limits = {"Y": box([-1], [1]), "U": box([-2], [2])}
    return OutputFeedbackMPC(Mode.from_transfer_function([1], [10, 1], 1, dead_time=1.5, **limits))


# For each: the design, its signal, its start, and what else its run is given.
CASES = {
    "cart": (lambda: MaximalDomainMPC(plants.cart()), SIGNAL, [-1.5, 0], {"reference": [1.5, 0]}),
    "filter": (lambda: SafetyFilter(MaximalDomainMPC(plants.cart())), SIGNAL, [0, 0], {"wanted": [15]}),
    "room": (room, [0] * 50, [0, 0], {"reference": [1, 0], "load": [3], "last_load": [3], "estimate": [0, 0]}),
    "process": (process, [0] * 50, None, {"reference": [0.5]}),
    "notice": (lambda: load(FILES["speed_zone"]), SIGNAL, [10, 0], {"reference": [30, 0]}),
    "paper": (lambda: VariableHorizonMPC(plants.two_mode(), 6, 8), SIGNAL, [1, 1], {}),
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @cache
    def export(name):
        design = CASES[name][0]()
        return design, design.to_fmu(tmp_path_factory.mktemp(name) / f"my {name}.fmu")

    return export


class Block:
    """An FMU as a simulator drives it."""

    def __init__(self, fmu, description, is_exchange):
        self.fmu, self.is_exchange, self.dt = fmu, is_exchange, float(description.defaultExperiment.stepSize)
        self.variables = description.modelVariables

    def group(self, name):
        own = [each for each in self.variables if each.name.partition("[")[0] == name]
        return own[0].type, [each.valueReference for each in own]

    def set(self, **groups):
        for name, values in groups.items():
            kind, places = self.group(name)
            getattr(self.fmu, f"set{kind}")(places, np.ravel(values).tolist())

    def get(self, name):
        kind, places = self.group(name)
        return np.array(getattr(self.fmu, f"get{kind}")(places))

    def sample(self, step, **inputs):
        if self.is_exchange and step:
            self.fmu.setTime(step * self.dt)
            self.fmu.enterEventMode()
        self.set(**inputs)
        if self.is_exchange:
            assert self.fmu.newDiscreteStates()[-1] == pytest.approx((step + 1) * self.dt)
            self.fmu.enterContinuousTimeMode()
        u = self.get("u")
        if not self.is_exchange:
            self.fmu.doStep(step * self.dt, self.dt)
        return u


@contextmanager
def started(path, interface="CoSimulation", **parameters):
    description, folder = fmpy.read_model_description(str(path)), fmpy.extract(str(path), str(path.with_suffix("")))
    block = Block(fmpy.instantiate_fmu(folder, description, interface), description, interface == "ModelExchange")
    block.set(**parameters)
    block.fmu.setupExperiment(startTime=0)
    block.fmu.enterInitializationMode()
    block.fmu.exitInitializationMode()
    yield block
    block.fmu.terminate()
    block.fmu.freeInstance()


@pytest.mark.parametrize("name", ["cart", *slow(*list(CASES)[1:])])
def test_an_fmu_is_valid_and_gives_the_inputs_of_the_c_with_no_delay(name, exported):
    (design, path), (_, signal, start, given) = exported(name), CASES[name]
    assert validate_fmu(str(path)) == []
    fast, notice = design.compile(), design.system.notice
    recorded = fast.simulate(start, signal, **given)
    wish, loads = given.get("reference", given.get("wanted")), {"load": given["load"]} if "load" in given else {}
    for interface in ("CoSimulation", "ModelExchange"):
        fast.reset()
        with started(path, interface) as block:
            for step, x in enumerate(recorded.x[:-1] if recorded.measurements is None else recorded.measurements):
                left = 25 - step if 0 < 25 - step <= notice else 0
                inputs = loads | ({} if wish is None else {"reference": wish})
                inputs |= {"upcoming_mode": 1, "upcoming_samples": left} if notice else {}
                u = fast.step(x, signal[step], wish, upcoming=(1, left) if left else None, **loads)
                assert block.sample(step, x=x, mode=signal[step], **inputs) == pytest.approx(u, abs=1e-9)
                assert block.get("result") == fast.last_result


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
def test_a_loop_that_is_closed_around_it_is_the_toolboxs_own(interface, exported):
    mpc, path = exported("cart")
    x, run = np.array([-1.5, 0]), mpc.compile().simulate([-1.5, 0], SIGNAL, reference=[1.5, 0])
    with started(path, interface) as block:
        for step, index in enumerate(SIGNAL):
            mode = mpc.system.modes[index]
            x = mode.A @ x + mode.B @ block.sample(step, x=x, mode=index, reference=[1.5, 0])
    assert x == pytest.approx(run.x[-1], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("interface", "delay"), [("CoSimulation", 0.01), ("ModelExchange", 0)])
def test_fmpys_own_simulator_sees_each_input_after_the_delay_that_the_guide_states(interface, delay, exported):
    mpc, path = exported("cart")
    times, wishes = [0, 0.3, 0.3, 1], [0, 0, 0.1, 0.1]
    table = np.array(list(zip(times, wishes, strict=True)), [("time", float), ("reference[1]", float)])
    run = fmpy.simulate_fmu(str(path), fmi_type=interface, input=table, stop_time=0.39, output_interval=0.01)
    assert run["time"][run["u[1]"] != 0].min() <= 0.3 + delay + 1e-9
    assert np.unique(run["u[1]"]) == pytest.approx([0, *mpc.evaluate([0, 0], 0, reference=[0.1, 0]).u])


@pytest.mark.slow
def test_an_error_holds_the_last_input_and_is_logged_and_the_run_goes_on(exported, capfd):
    with started(exported("cart")[1]) as block:
        first = block.sample(0, x=[1, 0])
        for step, (wrong, code) in enumerate([({"x": [50, 0]}, -4), ({"x": [1, 0], "mode": 7}, -2)], 1):
            assert block.sample(step, **wrong) == first and block.get("result") == code
        assert block.sample(3, x=[-1, 0], mode=0) == -first and block.get("result") == 0
        with pytest.raises(FMICallException):
            block.fmu.doStep(0.4, 0.2)
    printed = capfd.readouterr().out
    assert "last input was held" in printed and "longer than the sampling time" in printed


@pytest.mark.slow
@pytest.mark.parametrize("rounding", [-4e-7, 4e-7])
def test_rounding_that_adds_up_in_the_simulators_time_costs_no_sample(rounding, exported):
    with started(exported("cart")[1]) as block:
        block.dt *= 1 + rounding
        for step in range(10):
            block.set(reference=[-1, 0])
            block.get("u")
            block.sample(step, reference=[step / 10, 0])
            assert block.get("target") == pytest.approx([step / 10, 0])


@pytest.mark.slow
@pytest.mark.parametrize(("size", "warnings"), [(0.07, 1), (0.1 / 3, 0)])
def test_late_samples_are_reported_once_and_answer_their_last_inputs(size, warnings, exported, capfd):
    with started(exported("cart")[1]) as block:
        block.dt, targets = size, []
        for step in range(12):
            block.set(reference=[-1, 0])
            block.get("u")
            block.sample(step, reference=[1, 0])
            targets.append(block.get("target")[0])
    assert targets == pytest.approx([1] * 12)
    assert capfd.readouterr().out.count("divides the sampling time") == warnings


@pytest.mark.slow
def test_a_delay_of_one_serves_a_simulator_that_gets_before_it_sets(tmp_path):
    mpc = MaximalDomainMPC(SwitchedSystem(plants.cart().modes, dwell=5, delay=1))
    x, mode, last_input = np.array([-1.9, 1.3]), mpc.system.modes[0], [0]
    run = mpc.simulate(x, [0] * 8, reference=[1.9, 0], last_input=last_input)
    starts = {"x": x, "reference": [1.9, 0], "last_input": last_input, "has_last_input": True}
    with started(mpc.to_fmu(tmp_path / "late.fmu"), **starts) as block:
        for step in range(8):
            u = block.get("u") if step else last_input
            block.sample(step, x=x)
            x = mode.A @ x + mode.B @ u
    assert x == pytest.approx(run.x[-1], abs=1e-6)


@pytest.mark.slow
def test_a_state_that_is_set_back_repeats_the_run(exported):
    with started(exported("room")[1], has_first_estimate=True, first_estimate=[1, 2], reference_kind=0) as block:
        block.sample(0, x=[1])
        assert block.get("estimate") == pytest.approx([1, 2])
        kept, runs = block.fmu.getFMUstate(), []
        for _ in range(2):
            block.fmu.setFMUstate(kept)
            runs.append([block.sample(step, x=[1 / step]) for step in range(1, 5)])
        block.fmu.freeFMUstate(kept)
    assert np.array_equal(*runs) and np.ptp(runs[0]) > 0


@pytest.mark.slow
def test_the_users_names_and_units_stay_text(exported):
    first = fmpy.read_model_description(str(exported("room")[1])).modelVariables[0]
    assert (first.name, first.description, first.unit) == ("x[1]", '<air> & "wall" %s', "°C")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["room", "paper"])
def test_its_sources_build_with_no_warning(name, exported, tmp_path):
    zipfile.ZipFile(exported(name)[1]).extractall(tmp_path)
    options = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{Path(fmpy.__file__).parent / 'c-code'}"]
    subprocess.run(["cc", *options, "-c", f"my_{name}_fmu.c"], cwd=tmp_path / "sources", check=True)
    assert b"fmi2DoStep" in (tmp_path / "sources" / f"my_{name}_fmu.o").read_bytes()


def test_another_kind_of_file_is_left_alone(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ModelError, match=r"end in \.fmu"):
        MaximalDomainMPC(plants.cart()).to_fmu(notes)
    assert notes.read_text() == "mine"
