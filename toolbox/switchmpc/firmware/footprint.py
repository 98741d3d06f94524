"""What the generated code needs of a microcontroller, found in the runs that are hardest for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SwitchMPCError
from ..form.walks import fastest, longest_dwell
from ..online.engine import Engine
from ..online.record import Record
from ..online.target import Reference
from ..progress import Progress
from ..simulation.loop import Trial, World, run_loop
from ..simulation.stress import random_references, with_corner_noise
from .library import CompiledStepper

_STARTS, _STEPS, _MOST_STEPS = 8, 60, 400
# The runs end once they have taken this much work, which is a few seconds on a PC.
_ENOUGH_WORK = 20e9


class Footprint(NamedTuple):
    """What generated code needs of a microcontroller. Steps are bounds on the instructions of a Cortex-M7 at ``-O2``.

    Attributes
    ----------
    flash, ram : int
        The memory, in bytes. The RAM is that of one loop's state and of the stack.
    median_step, worst_step : int
        The instructions of a step, leaving out the first of each run.
    first_step : int
        The most instructions of a first step, which no budget limits.
    steps, out_of_budget : int
        The steps that were run, and those of them in which the budget ran out.
    failed_runs : int
        The runs that ended in an error.
    """

    flash: int
    ram: int
    median_step: int
    worst_step: int
    first_step: int
    steps: int
    out_of_budget: int
    failed_runs: int


def edge_trials(engine: Engine, starts: Callable[[int, int], Array], count: int = _STARTS) -> Iterator[Trial]:
    """From the ``starts`` of each mode under the fastest switching, in turn at rest and with jumping references."""
    form, generator = engine.form, np.random.default_rng(0)
    steps = int(np.clip(3 * longest_dwell(engine.graph), _STEPS, _MOST_STEPS))
    for mode in range(min(len(form.modes), count)):
        for start in starts(mode, -(-count // len(form.modes))):
            trial = Trial(start, fastest(engine.graph, mode, steps))
            if engine.design.parts.has_sensors:
                trial = with_corner_noise(engine.design.stated.plant, trial, generator)
            if engine.options.is_filter:
                centre, reach = (
                    form.modes[mode].centre_pair[form.n_states :],
                    form.modes[mode].given_unit[form.n_states :],
                )
                wanted = centre + 2 * reach * generator.uniform(-1, 1, (steps, len(centre)))
                yield trial._replace(references=Reference(wanted[np.arange(steps) // 5]))
                continue
            yield trial
            if engine.design.parts.follows_references:
                yield trial._replace(references=random_references(engine, steps, generator))


def compiled_run(stepper: CompiledStepper, trial: Trial) -> Record:
    """Return the run as far as it goes."""
    try:
        record: Record = run_loop(stepper, trial, World(stepper.engine.design.stated.plant), Record)
    except SwitchMPCError as error:
        record = error.run
    return record


def footprint_of(stepper: CompiledStepper, starts: Callable[[int, int], Array]) -> Footprint:
    own, library = stepper.another(), stepper.library
    first, later, ran_out, failed = [0], list[int](), 0, 0
    with Progress("runs from the edge", "run") as progress:
        for trial in edge_trials(own.engine, starts):
            record = compiled_run(own, trial._replace(preview=library.sources.sizes["PREVIEW"]))
            assert record.work is not None and record.out_of_budget is not None
            first, later = first + record.work[:1].tolist(), later + record.work[1:].tolist()
            ran_out, failed = ran_out + int(record.out_of_budget.sum()), failed + (len(record.u) < len(trial.modes))
            progress.tick(f"worst step {max(later, default=0)}")
            if sum(first + later) > _ENOUGH_WORK:
                break
    steps = int(np.median(later or [0])), max(later, default=0), max(first), len(first) - 1 + len(later)
    return Footprint(library.sources.flash, library.ram + library.sources.stack, *steps, ran_out, failed)
