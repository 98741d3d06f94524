"""Cross-compile designs for a Cortex-M7, and count the instructions of their steps under QEMU.

With no file it takes the real plants. It fails if a step passes its budget, or the code's own count of its work.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import switchmpc
from board.tools import CORTEX_M4F, CORTEX_M7, FOLDER, HERE, missing_tools
from support import least_budget
from switchmpc.controllers.base import starts_of
from switchmpc.controllers.stepping import stepper_of
from switchmpc.firmware.footprint import compiled_run, edge_trials
from switchmpc.firmware.library import CompiledStepper, Library
from switchmpc.firmware.sources import c_sources
from switchmpc.form.announcements import announcements
from switchmpc_demos.real import FILES

CLOCK = 480e6
# Rough runs start this far out, and their noise is this share of each state's range.
BEYOND, NOISE = 1.2, 0.005
SOFTENED, OUT_OF_BUDGET = 1, 32


class Counts(NamedTuple):
    """With an entry a step. The sizes are in bytes."""

    results: np.ndarray
    instructions: np.ndarray
    work: np.ndarray
    is_first: np.ndarray
    is_rough: np.ndarray
    flash: int
    ram: int
    stack: int
    stated_flash: int
    stated_stack: int


def roughened(engine, trial, generator):
    form = engine.form
    centre, unit = form.modes[trial.modes[0]].centre_pair[: form.n_states], form.unit[: form.n_states]
    size = np.abs(form.plant.models[0].M) @ unit if engine.design.parts.has_sensors else unit
    noise = NOISE * size * generator.uniform(-1, 1, (len(trial.modes), len(size)))
    return trial._replace(x0=centre + generator.choice([1, BEYOND]) * (trial.x0 - centre), noise=noise)


def samples_of(stepper, trial):
    """The lines that replay.c reads, from a closed loop on this machine."""
    engine, record = stepper.engine, compiled_run(stepper, trial)
    plant, is_filter = engine.form.plant, engine.options.is_filter
    steps, width = min(len(record.u) + 1, len(trial.modes)), record.u.shape[1] if is_filter else record.x.shape[1]
    seen = record.measurements
    if seen is None:
        seen = record.x[:steps] + (0 if trial.noise is None else trial.noise[:steps])
    given = np.zeros((steps, width)) if trial.references is None else trial.references.values
    loads = np.zeros((steps, plant.n_loads))
    if trial.loads is not None:
        loads[:, : len(plant.measured_loads)] = trial.loads[:steps, list(plant.measured_loads)]
    told = np.array(trial.modes)[np.maximum(np.arange(steps) - plant.mode_delay, 0)]
    start = plant.shown(trial.x0)
    columns = [np.arange(steps) == 0, told, np.full(steps, trial.references is not None)]
    columns += [[each or (0, 0) for each in announcements(engine.graph, trial.modes)][:steps], seen]
    columns += [given if is_filter or trial.references is None else plant.shown(given)]
    coming = np.minimum(np.arange(steps)[:, None] + 1 + np.arange(trial.preview), steps - 1)
    next_loads = np.zeros((steps, trial.preview * plant.n_loads))
    measured = loads[coming][:, :, : len(plant.measured_loads)].reshape(steps, -1)
    next_loads[:, : measured.shape[1]] = measured
    columns += [np.tile(start, (steps, 1)), loads, columns[-1][coming].reshape(steps, -1), next_loads]
    return np.column_stack([part[: len(seen)] for part in columns]), width


def counted(mpc, folder, precision="double", budget=None, starts=8, as_filter=False, preview=0, core=CORTEX_M7):
    """In runs from the domain's edge, and in rough ones."""
    sources = c_sources(stepper_of(mpc).engine.renewed(is_filter=as_filter, softens=True), precision, budget, preview)
    engine, generator = sources.engine, np.random.default_rng(0)
    trials = [trial._replace(preview=preview) for trial in edge_trials(engine, starts_of(mpc), starts)]
    return replayed(sources, trials, [roughened(engine, trial, generator) for trial in trials], folder, core)


def replayed(sources, trials, rough, folder, core=CORTEX_M7):
    stepper = CompiledStepper(Library(sources))
    runs, widths = zip(*(samples_of(stepper, trial) for trial in trials + rough), strict=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in sources.named("mpc").items():
        (folder / name).write_text(text)
    samples = np.vstack(runs)
    samples.astype(np.float32 if sources.pool.single else float).tofile(folder / "samples")
    flash = core.flash_of("mpc.c", folder)
    options = f"-DREFERENCE_SIZE={widths[0]}", f"-DSENSES={int(sources.engine.design.parts.has_sensors)}"
    lines = core.printed_by(*options, HERE / "replay.c", "mpc.o", folder=folder)
    is_rough = np.arange(len(samples)) >= sum(map(len, runs[: len(trials)]))
    return Counts(*lines[:-1].T, samples[:, 0] > 0, is_rough, flash, *lines[-1, :2], sources.flash, sources.stack)


def faults_of(counts, budget):
    checks = {
        "a step took more than its own count": (counts.instructions > counts.work).any(),
        "a step passed the budget": budget and counts.instructions[~counts.is_first].max() > budget,
        "the flash is more than was stated": counts.flash > counts.stated_flash,
        "the stack is more than was stated": counts.stack > counts.stated_stack,
    }
    return [fault for fault, is_found in checks.items() if is_found]


def measured(options, path):
    warnings.simplefilter("ignore")
    mpc, folder = switchmpc.load(path), FOLDER / path.stem
    free, dt = counted(mpc, folder, options.precision, preview=options.preview), mpc.system.dt_in_seconds
    least = least_budget(mpc, options.precision, preview=options.preview)
    budget = max(int((dt or 0) * CLOCK / 2), least)
    held = counted(mpc, folder / "budget", options.precision, budget, preview=options.preview)
    small = counted(mpc, folder / "m4f", "single", preview=options.preview, core=CORTEX_M4F)
    inside = free.instructions[~free.is_rough]
    steps = [np.median(inside), inside.max(), free.instructions.max(), least, budget]
    steps.append(held.instructions[~held.is_first].max())
    ran_out = np.mean((held.results > 0) & (held.results & OUT_OF_BUDGET > 0))
    sizes = [round(size / 1000) for size in (free.flash, held.flash, held.ram + held.stack)]
    row = [
        path.stem,
        dt and 1000 * dt,
        *(float(f"{1000 * step / CLOCK:.2g}") for step in steps),
        f"{ran_out:.1%}",
        *sizes,
        *(round(figure(small.instructions[~small.is_rough]) / 1000) for figure in (np.median, np.max)),
    ]
    return row, [f"{path.stem}: {fault}" for fault in faults_of(free, None) + faults_of(held, budget)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="problem files or saved designs")
    parser.add_argument("--precision", default="double")
    parser.add_argument("--preview", type=int, default=0, help="the coming references that each step is shown")
    options = parser.parse_args()
    if missing := missing_tools():
        return missing
    with ProcessPoolExecutor() as pool:
        rows, faults = zip(*pool.map(partial(measured, options), options.files or FILES.values()), strict=True)
    times = ["dt", "median", "worst", "worst, rough", "least budget", "budget", "worst within it"]
    heading = ["plant", *times, "ran out", "flash [kB]", "with budget", "RAM [kB]", "M4F: median", "M4F: worst"]
    note = (
        "Times are in ms at 480 MHz and one instruction a cycle. RAM is with the budget and the stack. "
        "The last two are thousands of instructions on a Cortex-M4F, in single precision."
    )
    print(switchmpc.Table([heading, *rows], "On a Cortex-M7", note))
    return "\n".join(fault for own in faults for fault in own) or None


if __name__ == "__main__":
    sys.exit(main())
