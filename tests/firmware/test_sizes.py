"""The flash and the RAM of the generated C."""

import shutil

import pytest

from board.tools import CORTEX_M7, GCC, run
from support import real, sensed
from switchmpc import RobustMPC, SafetyFilter, SwitchedSystem
from switchmpc.controllers.stepping import stepper_of
from switchmpc.firmware.sources import c_sources
from switchmpc_demos.plants import cart, centred_box
from switchmpc_demos.real import FILES
from switchmpc_demos.sensed import KEYS

pytestmark = pytest.mark.slow

DESIGNS = [(real, name) for name in FILES] + [(sensed, name) for name in KEYS]
HALF_A_SECOND = 240_000_000


@pytest.mark.skipif(not shutil.which(GCC), reason="needs the cross compiler")
@pytest.mark.parametrize(("build", "name"), DESIGNS)
def test_the_real_plants_fit_a_microcontroller(build, name, tmp_path):
    """A budget only adds to the tables. It is half of the sampling time, if that is 10 ms or more."""
    mpc = build(name)
    dt = mpc.system.dt_in_seconds
    budget = int(dt * HALF_A_SECOND) if dt and dt >= 0.01 else None
    sources = c_sources(stepper_of(mpc).engine.renewed(softens=True), "double", budget)
    for file_name, text in sources.named("mpc").items():
        (tmp_path / file_name).write_text(text)
    (tmp_path / "size.c").write_text('#include "mpc.h"\nmpc_state loop;\n')
    run(*CORTEX_M7.gcc, "-fno-common", "-c", "mpc.c", "size.c", folder=tmp_path)
    lines = run("arm-none-eabi-size", "mpc.o", "size.o", folder=tmp_path).splitlines()
    flash, state = (int(line.split()[3]) for line in lines[1:])
    assert flash <= sources.flash < 256_000
    assert state + sources.stack < 256_000


@pytest.mark.parametrize("as_filter", [False, True])
def test_a_robust_design_s_tables_grow_no_faster_than_the_dwell_time(as_filter):
    sizes = []
    for dwell in (10, 20, 40):
        mpc = RobustMPC(SwitchedSystem(cart().modes, dwell), centred_box([0.0005, 0.002]), sets="implicit")
        subject = SafetyFilter(mpc) if as_filter else mpc
        sizes.append(c_sources(stepper_of(subject).engine, "double").pool.flash)
    assert sizes[1] < 2 * sizes[0] and sizes[2] < 2 * sizes[1]
