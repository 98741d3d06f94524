"""Closed loops from the edge of the domain, under the hardest switching."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import limits, tolerances
from ..arrays import Array, as_count
from ..display import Summarised, counted, short_vector
from ..errors import InfeasibleError, SolverError
from ..form.plant import Plant
from ..form.walks import Path, all_paths
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..online.engine import Engine
from ..online.stepping import EngineStepper
from ..online.target import Reference
from .adversary import with_wrong_models
from .loop import Dynamics, Trial, World, run_loop
from .parallel import run_all

_USUAL_STARTS = 100
_USUAL_IMPLICIT_STARTS = 8
_MOST_STATES_WITH_VERTICES = 6
_STEPS_BEYOND = 20
_TASKS_A_MODE = 4
_STEPS_A_REFERENCE = 6


class FailedRun(NamedTuple):
    """A run of a stress test that ended early, or broke a limit.

    Attributes
    ----------
    reason : str
        What happened.
    signal : tuple of int
        The whole signal that the run was to follow.
    run : Run
        The run up to the failure.
    """

    reason: str
    signal: tuple[int, ...]
    run: Any


@dataclass(frozen=True, repr=False, eq=False)
class StressReport(Summarised):
    """The answer of ``stress()``.

    Attributes
    ----------
    runs, steps, starts, depth : int
        How much was tried.
    infeasible_steps, solver_failures : int
        Each of these ends its run.
    worst_constraint_use, worst_cost : float
        The largest :attr:`Run.constraint_use` and :attr:`Run.cost`.
    failures : tuple of FailedRun
        Every run that ended early, or passed a limit by more than 1e-6 of it.
    """

    runs: int
    steps: int
    starts: int
    depth: int
    infeasible_steps: int
    solver_failures: int
    worst_constraint_use: float
    worst_cost: float
    failures: tuple[FailedRun, ...]

    @property
    def ok(self) -> bool:
        """Whether no run failed."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        text = (
            f"Stress test {'clean' if self.ok else 'FAILED'}: {counted(self.runs, 'run')} and {self.steps} steps from "
            f"{counted(self.starts, 'start')}, with all switching to depth {self.depth}\n"
            f"  infeasible steps: {self.infeasible_steps}, solver failures: {self.solver_failures}, "
            f"worst use of a limit: {self.worst_constraint_use:.7f}, worst cost: {self.worst_cost:.6g}"
        )
        if self.failures:
            first = self.failures[0]
            text += f"\n  first of {len(self.failures)} failures, from {short_vector(first.run.x[0])}: {first.reason}"
        return text


class _Outcome(NamedTuple):
    steps: int
    use: float
    cost: float
    error: type[Exception] | None
    failure: FailedRun | None


class StressPlan(NamedTuple):
    """The arguments of ``stress()``, as the user gave them."""

    depth: int | None
    steps: int | None
    random_runs: int
    max_starts: int | None
    references: bool
    seed: int


def stress(
    engine: Engine,
    domains: Sequence[Shape | Shadow],
    record: Callable[..., Any],
    plan: StressPlan,
    executor: Executor | None,
) -> StressReport:
    seed = as_count(plan.seed, "seed", least=0)
    random_runs = as_count(plan.random_runs, "random_runs", 0, limits.STRESS_SEQUENCES)
    paths = all_paths(
        engine.graph, None if plan.depth is None else as_count(plan.depth, "depth", most=4 * limits.DWELL)
    )
    depth = len(paths[0][0].signal)
    steps = depth + _STEPS_BEYOND if plan.steps is None else as_count(plan.steps, "steps", depth, limits.STEPS)
    follows_references = plan.references and engine.design.parts.follows_references
    tasks, total = [], 0
    for mode, own in enumerate(paths):
        starts = list(enumerate(edge_starts(domains[mode], mode, plan.max_starts, seed)))
        total += len(starts)
        runs = [(path, False) for path in own + [Path.starting_in(mode)] * random_runs]
        if follows_references:
            runs += [(Path.starting_in(mode), True)] * max(random_runs, 1)
        for part in range(min(_TASKS_A_MODE, len(starts))):
            tasks.append((engine, record, starts[part::_TASKS_A_MODE], runs, steps, seed))
    outcomes = [outcome for part in run_all("stress test", _run_task, tasks, executor) for outcome in part]
    return StressReport(
        runs=len(outcomes),
        steps=sum(outcome.steps for outcome in outcomes),
        starts=total,
        depth=depth,
        infeasible_steps=sum(outcome.error is InfeasibleError for outcome in outcomes),
        solver_failures=sum(outcome.error is SolverError for outcome in outcomes),
        worst_constraint_use=max(outcome.use for outcome in outcomes),
        worst_cost=max(outcome.cost for outcome in outcomes),
        failures=tuple(outcome.failure for outcome in outcomes if outcome.failure is not None),
    )


def edge_starts(domain: Shape | Shadow, mode: int, max_starts: int | None, seed: int) -> Array:
    generator = np.random.default_rng([seed, mode])
    if isinstance(domain, Shape) and domain.dim > _MOST_STATES_WITH_VERTICES:
        inside = domain.chebyshev_ball()[0]
        domain = Shadow(domain.A, domain.A[:, :0], domain.b - domain.A @ inside, inside)
    usual = _USUAL_IMPLICIT_STARTS if isinstance(domain, Shadow) else _USUAL_STARTS
    count = usual if max_starts is None else as_count(max_starts, "max_starts")
    if isinstance(domain, Shadow):
        return domain.edge_points(count, generator)
    return domain.vertices[np.sort(generator.permutation(len(domain.vertices))[:count])]


def random_references(engine: Engine, steps: int, generator: np.random.Generator) -> Reference:
    """They jump every few steps, and some lie outside the limits. Along a free state they keep inside its range."""
    form = engine.form
    centre, reach = form.modes[0].centre_pair[: form.n_states], form.modes[0].given_unit[: form.n_states]
    reach = reach * np.where(form.placement.ranges.is_working[:, : form.n_states].any(axis=0), 0.1, 1.5)
    values = centre + reach * generator.uniform(-1, 1, size=(steps, form.n_states))
    return Reference(values[np.cumsum(generator.random(steps) * _STEPS_A_REFERENCE < 1).clip(max=steps - 1)])


def _corner_disturbance(engine: Engine, steps: int, generator: np.random.Generator) -> Dynamics | None:
    sets = [each.stated for each in engine.design.sets.disturbances]
    corners = [W.random_corners(steps, generator) for W in sets]
    return (lambda step, x, u, mode: corners[mode][step]) if sets else None


def with_corner_noise(plant: Plant, trial: Trial, generator: np.random.Generator) -> Trial:
    """Noise and loads at their bounds, which each keep their side for a while in some runs and in others do not."""
    modes, chance = list(trial.modes), generator.choice([0.05, 0.3, 1.0])

    def sides(count: int) -> np.ndarray:
        changes = np.cumsum(generator.random((len(modes), count)) < chance / 2, axis=0)
        return changes % 2 == generator.integers(2, size=count)

    noise = np.array([model.noise_bounds for model in plant.models])[modes]
    boxes = np.array([model.load_box for model in plant.models])[modes]
    loads = np.where(sides(plant.n_loads), boxes[:, 0], boxes[:, 1])
    start = trial.start._replace(state=trial.x0, last_load=boxes[0].mean(axis=0))
    return trial._replace(noise=np.where(sides(plant.n_sensors), noise, -noise), loads=loads, start=start)


def _run_task(
    engine: Engine,
    record: Callable[..., Any],
    starts: list[tuple[int, Array]],
    runs: list[tuple[Path, bool]],
    steps: int,
    seed: int,
) -> list[_Outcome]:
    # This may be a thread, so it needs workspaces of its own. A soft answer would hide what the test looks for.
    engine = engine.renewed(softens=False, warns_of_ranges=False)
    world = World(engine.design.stated.plant)
    outcomes: list[_Outcome] = []
    for number, start in starts:
        generator = np.random.default_rng([seed, runs[0][0].signal[0], number])
        for path, follows in runs:
            signal = path.continued(engine.graph, steps, generator)
            trial = Trial(start, signal, random_references(engine, steps, generator) if follows else None)
            if engine.design.parts.has_sensors:
                trial = with_corner_noise(world.plant, trial, generator)
            else:
                world = world._replace(disturbance=_corner_disturbance(engine, steps, generator))
            if world.plant.covers_its_error:
                world = with_wrong_models(world, engine.design, steps, len(outcomes), generator)
            kind, reason = None, ""
            try:
                run = run_loop(EngineStepper(engine), trial, world, record)
            except (InfeasibleError, SolverError) as error:
                run, kind, reason = error.run, type(error), str(error)
            use = run.constraint_use
            if not reason and use > 1 + tolerances.CONSTRAINT:
                reason = f"a limit is passed by {use - 1:.2g} of its size"
            outcomes.append(_Outcome(len(run), use, run.cost, kind, FailedRun(reason, signal, run) if reason else None))
    return outcomes
