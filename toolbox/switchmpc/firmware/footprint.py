"""What the generated code needs of a microcontroller, found in the runs that are hardest for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SwitchMPCError
from ..estimation.engine import has_sensors
from ..estimation.record import Record
from ..online.engine import Engine
from ..online.targets import Reference
from ..progress import Progress
from ..simulation.loop import Trial
from ..simulation.stress import random_references, with_corner_noise
from .library import Library

_STARTS, _STEPS, _MOST_STEPS = 8, 60, 400
# The runs end once they have taken this much work, which is a few seconds on a PC.
_ENOUGH_WORK = 20e9


class Footprint(NamedTuple):
    """``flash`` and ``ram`` are in bytes. The steps are bounds on the instructions of a Cortex-M7 at ``-O2``.

    ``worst_step`` leaves out the first of each run, which is ``first_step``. Of the ``steps`` that were run,
    ``out_of_budget`` followed the backup plan. ``failed_runs`` ended in an error.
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
    steps = int(np.clip(3 * max(form.dwell), _STEPS, _MOST_STEPS))
    for mode in range(min(len(form.modes), count)):
        for start in starts(mode, -(-count // len(form.modes))):
            trial = Trial(start, engine.rules.fastest(mode, steps))
            if has_sensors(engine):
                trial = with_corner_noise(engine.design.stated.plant, trial, generator)
            if engine.filters:
                centre, reach = form.modes[mode].held[form.n_states :], form.modes[mode].given_unit[form.n_states :]
                wanted = centre + 2 * reach * generator.uniform(-1, 1, (steps, len(centre)))
                yield trial._replace(references=Reference(wanted[np.arange(steps) // 5]))
                continue
            yield trial
            if engine.tracks:
                yield trial._replace(references=random_references(engine, steps, generator))


def compiled_run(library: Library, trial: Trial) -> Record:
    """As far as it goes."""
    try:
        record: Record = library.simulate(trial, trial.references, lambda record: record)
    except SwitchMPCError as error:
        record = error.run
    return record


def footprint_of(engine: Engine, library: Library, starts: Callable[[int, int], Array]) -> Footprint:
    first, later, ran_out, failed = [0], list[int](), 0, 0
    with Progress("runs from the edge", "run") as progress:
        for trial in edge_trials(engine, starts):
            record = compiled_run(library, trial)
            assert record.work is not None and record.out_of_budget is not None
            first, later = first + record.work[:1].tolist(), later + record.work[1:].tolist()
            ran_out, failed = ran_out + int(record.out_of_budget.sum()), failed + (len(record.u) < len(trial.modes))
            progress.tick(f"worst step {max(later, default=0)}")
            if sum(first + later) > _ENOUGH_WORK:
                break
    steps = int(np.median(later or [0])), max(later, default=0), max(first), len(first) - 1 + len(later)
    return Footprint(library.sources.flash, library.ram, *steps, ran_out, failed)
