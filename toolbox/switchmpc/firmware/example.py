"""The run that the example program checks itself against."""

import numpy as np

from .. import tolerances
from ..errors import DesignError, InfeasibleError
from ..form.announcements import announcements
from ..form.walks import fastest
from ..online.engine import Engine
from ..online.record import Record
from ..online.stepping import EngineStepper
from ..online.target import Reference
from ..simulation.loop import Trial, World, run_loop
from .pool import Pool, array_text

_STEPS, _STEPS_A_REFERENCE = 60, 10
_SHRINK, _MOST_TRIES = 0.7, 40


def example_text(engine: Engine, pool: Pool) -> str:
    """The run starts near the edge of the domain, under the fastest switching. After a while, references set in."""
    form, parts, is_filter = engine.form, engine.design.parts, engine.options.is_filter
    states, mode = form.n_states, form.modes[0]
    draws = np.random.default_rng(0).uniform(-1, 1, (1 + _STEPS // _STEPS_A_REFERENCE, len(mode.centre_pair)))
    draws *= mode.given_unit
    if is_filter:
        given, first_given = (mode.centre_pair + draws[1:])[:, states:], 0
    else:
        given, first_given = (mode.centre_pair + 0.3 * draws[1:])[:, :states], 5 if parts.has_sensors else _STEPS // 2
        if not parts.follows_references:
            first_given = _STEPS
    given = given.repeat(_STEPS_A_REFERENCE, axis=0)

    strict = engine.renewed(softens=False, warns_of_ranges=False)
    if is_filter and pool.single:
        strict.policy.margin = tolerances.IN_SINGLE_PRECISION["FILTER_MARGIN"]
    # An observer starts at rest, as it would on a machine.
    run = _recorded(strict, np.zeros(states) if parts.has_sensors else draws[0, :states], given, first_given)
    told = run.modes[np.maximum(np.arange(_STEPS) - form.plant.mode_delay, 0)]
    announced = list(announcements(engine.graph, run.modes.tolist()))
    low, high = (ends[states:] for ends in mode.source.own_limits)
    arrays = {
        "states": run.x[:-1] if run.measurements is None else run.measurements,
        "given": given if is_filter else form.plant.shown(given),
        "inputs": run.u,
        "ranges": np.where(np.isfinite(high - low) & (high > low), high - low, 2 * mode.given_unit[states:]),
    }
    return "\n".join(
        [
            f"enum {{ LENGTH = {_STEPS}, FIRST_GIVEN = {first_given}, GIVEN_SIZE = {arrays['given'].shape[1]} }};",
            f"static const NAME_real TOLERANCE = {pool.number(tolerances.AGREEMENT[pool.single])};",
            array_text("int", "modes", map(str, told)),
            array_text("int", "upcoming_modes", (str(each.mode if each else 0) for each in announced)),
            array_text("int", "samples_left", (str(each.left if each else 0) for each in announced)),
            *(array_text("NAME_real", name, map(pool.number, array.ravel())) for name, array in arrays.items()),
        ]
    )


def _recorded(engine: Engine, direction: np.ndarray, given: np.ndarray, first_given: int) -> Record:
    centre, modes = engine.form.modes[0].centre_pair[: len(direction)], fastest(engine.graph, 0, _STEPS)

    def reference(step: int, x: np.ndarray, mode: int) -> Reference | None:
        return Reference(given[step]) if step >= first_given else None

    noise = None
    if engine.design.parts.has_sensors:
        bounds = np.min([each.noise_bounds for each in engine.form.plant.models], axis=0)
        noise = np.outer(np.sin(np.arange(_STEPS)), bounds / 2)
    world, has_run = World.under_usual_load(engine.design.stated.plant), False
    for tries in range(_MOST_TRIES):
        trial = Trial(centre + _SHRINK**tries * direction, modes, reference, noise=noise)
        try:
            record = run_loop(EngineStepper(engine), trial, world, Record)
        except InfeasibleError:
            continue
        # The first start that runs may lie on the very edge, where rounding decides.
        if has_run:
            return record
        has_run = True
    raise DesignError("no run of this design could be recorded for the example; check it with verify()")
