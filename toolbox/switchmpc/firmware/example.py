"""The run that the example program checks itself against."""

import numpy as np

from .. import tolerances
from ..errors import DesignError, InfeasibleError
from ..estimation.engine import has_sensors
from ..estimation.record import Record
from ..online.engine import Engine
from ..online.targets import Reference
from ..simulation.loop import Trial, World, run_loop
from .pool import Pool, array_text

_STEPS, _STEPS_A_WISH = 60, 10
_SHRINK, _MOST_TRIES = 0.7, 40


def example_text(engine: Engine, pool: Pool) -> str:
    """From near the edge of the domain, under the fastest switching. Half way, a reference sets in."""
    form, is_filter = engine.form, engine.filters
    states, mode = form.n_states, form.modes[0]
    part = slice(states, None) if is_filter else slice(states)
    draws = np.random.default_rng(0).uniform(-1, 1, (1 + _STEPS // _STEPS_A_WISH, len(mode.held))) * mode.given_unit
    given = (mode.held + draws[1:] * (1.0 if is_filter else 0.3))[:, part].repeat(_STEPS_A_WISH, axis=0)
    first_given = 0 if is_filter else (5 if has_sensors(engine) else _STEPS // 2) if engine.tracks else _STEPS
    strict = engine.renewed()
    strict.softens = strict.names_ranges = False
    if is_filter and pool.single:
        strict.policy.margin = tolerances.IN_SINGLE_PRECISION["FILTER_MARGIN"]
    # An observer starts at rest, as it would on a machine.
    run = _recorded(strict, draws[0, :states] * (not has_sensors(engine)), given, first_given)
    told = run.modes[np.maximum(np.arange(_STEPS) - form.plant.mode_delay, 0)]
    seen, given = (
        run.x[:-1] if run.sensing is None else run.sensing.measurements,
        given if is_filter else form.plant.shown(given),
    )
    low, high = (ends[states:] for ends in mode.source.own_limits)
    ranges = np.where(np.isfinite(high - low), high - low, 2 * mode.given_unit[states:])
    arrays = {"states": seen, "given": given, "inputs": run.u, "ranges": ranges}
    return "\n".join(
        [
            f"enum {{ LENGTH = {_STEPS}, FIRST_GIVEN = {first_given}, GIVEN_SIZE = {given.shape[1]} }};",
            f"static const NAME_real TOLERANCE = {pool.number(tolerances.AGREEMENT[pool.single])};",
            array_text("int", "modes", map(str, told)),
            *(array_text("NAME_real", name, map(pool.number, array.ravel())) for name, array in arrays.items()),
        ]
    )


def _recorded(engine: Engine, direction: np.ndarray, given: np.ndarray, first_given: int) -> Record:
    centre, modes = engine.form.modes[0].held[: len(direction)], engine.rules.fastest(0, _STEPS)

    def wish(step: int, x: np.ndarray, mode: int) -> Reference | None:
        return Reference(given[step]) if step >= first_given else None

    has_run, noise = (
        False,
        np.outer(np.sin(np.arange(_STEPS)), np.min([each.noise_bounds for each in engine.form.plant.models], axis=0))
        / 2,
    )
    for tries in range(_MOST_TRIES):
        trial = Trial(centre + _SHRINK**tries * direction, modes, wishes=wish, noise=noise)
        try:
            record: Record = run_loop(engine, trial, World(engine.design.stated.plant), lambda record: record)
        except InfeasibleError:
            continue
        # The first start that runs may lie on the very edge, where rounding decides.
        if has_run:
            return record
        has_run = True
    raise DesignError("no run of this design could be recorded for the example; check it with verify()")
