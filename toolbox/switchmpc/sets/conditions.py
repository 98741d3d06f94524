"""The conditions under which funnels and cores keep their guarantee."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..display import counted
from ..form.error_bound import error_bound
from ..form.extended import extend
from ..form.graph import Switch, SwitchingGraph
from ..form.standard import Form
from ..form.wrong_models import corner_models
from ..geometry.body import Body
from .checker import Checker, limits_of
from .clock_conditions import check_clocks
from .disturbance import Disturbance, Zonotopes, worst_effect
from .families import Sets
from .funnel import Ending, Funnel
from .join import loop_about
from .loops import SwitchedLoop
from .plans import Plans

_MOST_CORNERS_CHECKED = 32


def check_centres(checker: Checker, form: Form) -> None:
    if form.is_linear and not any(model.constant.any() for model in form.plant.models):
        return
    for index in form.graph.lasting_modes:
        checker.mode = mode = form.modes[index]
        x, u = np.split(mode.centre_pair[:, None], [form.n_states])
        name = f"{form.graph.describe(index)}: the centre is a steady state"
        checker.at_rest(name, x, u, mode.source.model.constant[:, None])


def check_error_bounds(checker: Checker, form: Form) -> None:
    """By LP, the corner models stay within the error's bound along each axis, wherever the limits and ranges hold."""
    checker.has_states = False
    axes = np.vstack([np.eye(form.n_states), -np.eye(form.n_states)])
    for index, mode in enumerate(form.modes):
        own, centre = mode.source, np.concatenate([mode.centre, mode.rest])
        bounds = Zonotopes(error_bound(form.plant, index, with_loads=False).whole).support(axes)
        bounds += tolerances.FLAT * np.abs(axes) @ (np.abs(mode.centre) + mode.X.extent)[: form.n_states]
        corners = [extend(model, own.history) for model in corner_models(own.model, _MOST_CORNERS_CHECKED)]
        slopes = np.array([np.hstack([each.A - own.A, each.B - own.B])[: form.n_states] for each in corners])
        offsets = slopes @ centre + [(each.f - own.f)[: form.n_states] for each in corners]
        rows, extra = np.vstack([*(axes @ slopes / bounds[:, None])]), (offsets @ axes.T / bounds).ravel()
        checker.mode, name = mode, f"{form.graph.describe(index)}: the corner models keep within the bound on the error"
        checker.inside(name, limits_of(mode), rows, extra - tolerances.CERTIFICATE)
    checker.has_states = True


def check_exact_sets(
    checker: Checker,
    sets: Sets,
    opening: Sequence[Funnel],
    graph: SwitchingGraph,
    least_horizons: Sequence[int],
    terminal_invariance: str,
    suffix: str,
) -> None:
    """``opening`` holds the funnels before the first switch, if those are others. ``graph`` is the controller's."""
    form = sets.form
    for index, later in enumerate(sets.funnels):
        checker.mode, who = form.modes[index], graph.describe(index) + suffix
        if later.clocks is not None:
            check_clocks(checker, sets, index, who)
        if checker.mode.is_brief:
            continue
        stays = [row[index] for row in graph.dwell_table]
        intervals = [(who, later, min(stays), sets.contraction)]
        if opening:
            intervals = [
                (f"{who}, first interval", opening[index], stays[0], 1.0),
                (f"{who}, later", later, min(stays[1:] or stays), sets.contraction),
            ]
        for name, funnel, stay, factor in intervals:
            check_one_funnel(checker, name, funnel, least_horizons[index], terminal_invariance)
            _check_entry(checker, name, funnel, stay, form.graph, index)
            for _, target, _ in form.graph.exits(index) if funnel.clocks is None else ():
                outer = sets.funnels[target].sets[0].H / factor
                claim = f"{name}: S in {factor:g} G[0] of mode {target}"
                inside = checker.corners_inside if funnel.gain is None else checker.inside
                inside(claim, funnel.safe.H, outer, outer @ form.shift(index, target))


def _check_entry(checker: Checker, name: str, funnel: Funnel, stay: int, graph: SwitchingGraph, mode: int) -> None:
    if not graph.can_leave(mode):
        return
    if graph.notice and not graph.is_brief(mode):
        first = max(stay - graph.notice, 1)
        checker.note(f"{name}: entry step {funnel.entry} <= first announcement {first}", first - funnel.entry)
    else:
        checker.note(f"{name}: entry step {funnel.entry} <= dwell time {stay}", stay - funnel.entry)


def check_one_funnel(checker: Checker, name: str, funnel: Funnel, n_min: int, terminal_invariance: str) -> None:
    """The terminal set is known to be invariant under the "lqr", by some "input", or "not" at all."""
    G, S, disturbance, mode = [each.H for each in funnel.sets], funnel.safe.H, funnel.disturbance, checker.mode
    less = "" if disturbance is None else " - W"
    if disturbance is not None and (models := disturbance.wrong_steps(mode)):
        name += f", for each of {len(models)} models"
    if funnel.gain is not None:
        _check_under_its_gain(checker, name, funnel, funnel.gain)
        return
    checker.corners_inside(f"{name}: S in X", S, np.vstack([mode.state_limits, mode.X.H]))
    for step, rows in enumerate(G):
        if funnel.ending is Ending.ANY_STEADY_STATE and step == funnel.arrival - 1:
            claim = f"{name}: G[{step}] in the copies of T about safe steady states"
            checker.about_steady_states(claim, rows, G[-1], S, tolerances.HULL_SHARE)
        elif step < funnel.arrival:
            checker.steps_into(f"{name}: G[{step}] in Pre(G[{step + 1}]{less})", rows, G[step + 1], disturbance)
        if step >= funnel.entry:
            checker.corners_inside(f"{name}: G[{step}] in S", rows, S)

    if terminal_invariance == "input" or funnel.ending is Ending.SAFE_SET:
        checker.steps_into(f"{name}: T in Pre(T)", G[-1], G[-1])
    elif terminal_invariance == "lqr":
        checker.invariant_under(f"{name}: T", G[-1], mode.K, G[-1], disturbance)
        checker.cost_falls(f"{name}: the terminal cost falls by the stage cost", mode, mode.K, mode.P)
    else:
        last = max(funnel.arrival - n_min, 0)
        after_a_step = _plans_to_terminal(checker, S, G[-1], n_min - 1)
        checker.inside(f"{name}: G[{last + 1}] in G[{last}], as T is not invariant", after_a_step, G[last])

    if disturbance is not None:
        hold = funnel.holding_step
        for step in range(hold + 1, len(G)):
            checker.corners_inside(f"{name}: G[{step}] in G[{hold}]", G[step], G[hold] / (1 + tolerances.FUNNEL_MARGIN))
        checker.steps_into(f"{name}: G[{hold}] in Pre(G[{hold}] - W)", G[hold], G[hold], disturbance)


def _check_under_its_gain(checker: Checker, name: str, funnel: Funnel, gain: Array) -> None:
    """Such sets may have too many vertices to list."""
    G = [each.H for each in funnel.bodies]
    checker.inside(f"{name}: G[{funnel.arrival}] in S", G[-1], funnel.safe.H)
    checker.note(f"{name}: the funnel ends at its entry", -abs(funnel.arrival - funnel.entry))
    for step, rows in enumerate(G):
        checker.invariant_under(f"{name}: G[{step}]", rows, gain, G[min(step + 1, funnel.arrival)], funnel.disturbance)


def _plans_to_terminal(checker: Checker, safe: Array, terminal: Array, steps: int) -> Array:
    """Rows on a state and ``steps`` inputs that keep it in ``safe`` on its way to ``terminal``."""
    mode = checker.mode
    states, inputs = mode.B.shape
    width = states + steps * inputs
    state, rows = np.eye(states, width), []
    for step in range(steps):
        move = mode.K @ state + np.eye(inputs, width, states + step * inputs) * mode.U.extent[:, None]
        rows += [safe @ state, mode.stated @ np.vstack([state, move])]
        state = mode.A @ state + mode.B @ move
    return np.vstack([*rows, terminal @ state])


def check_implicit_sets(checker: Checker, sets: Sets, graph: SwitchingGraph, suffix: str) -> None:
    """The implicit sets are the QP's own rows, so only what they are built on can be wrong."""
    form, cores = sets.form, sets.cores
    assert cores is not None
    # A safe set rests on domains with the tails before, which must lie in the final ones.
    checker.note(f"the tails {list(cores.tails)} do not shrink{suffix}", np.diff(cores.tails, prepend=0).min())
    for index, funnel in enumerate(sets.for_references):
        plans, who = funnel.sets, graph.describe(index) + suffix
        assert isinstance(plans, Plans)
        checker.mode = plans.mode
        _check_entry(checker, who, funnel, min(row[index] for row in graph.dwell_table), form.graph, index)
        if not plans.mode.is_brief:
            claim = f"{who}: the terminal cost falls by the stage cost"
            checker.cost_falls(claim, plans.mode, plans.gain, plans.core_cost)
        if plans.join.width:
            x, u = np.split(plans.mode.source.given @ plans.join.steady(index), [form.n_states])
            checker.at_rest(f"{who}: the joined states are steady", x, u, 0.0)

    disturbances = sets.disturbances
    rows = [limits_of(mode) for mode in form.modes]
    loop = SwitchedLoop.under_gains(form, cores.gains, rows, disturbances, cores.transfers)
    check_cores(checker, form, loop, cores.sets, sets.contraction, suffix)
    if cores.joined is not None:
        loop = loop_about(form, cores.joined.steady, cores.gains, disturbances, cores.transfers)
        check_cores(checker, form, loop, cores.joined.sets, 1.0, f"{suffix}, about a steady state", has_states=False)


def check_cores(
    checker: Checker,
    form: Form,
    loop: SwitchedLoop,
    cores: Sequence[Body],
    contraction: float,
    suffix: str,
    has_states: bool = True,
) -> None:
    checker.has_states = has_states
    for index, core in enumerate(cores):
        checker.mode, who = form.modes[index], loop.graph.describe(index) + suffix
        waits, own = loop.graph.waits(index), (loop.maps[index], loop.disturbance(index))
        if not loop.graph.is_brief(index):
            checker.inside(f"{who}: the core keeps the limits under its gain", core.H, loop.rows[index])
            checker.inside(f"{who}: the core is invariant under its gain", core.H, *_steps_back(core.H, *own, 1)[-1])
        for wait in waits[:-1]:
            rows, extra = _steps_back(loop.rows[index], *own, wait)[-1]
            claim = f"{who}: the core keeps the limits under its gain, {counted(wait, 'step')} on"
            checker.inside(claim, core.H, rows, extra + loop.use_after_entry(index, wait))
        for switch, wait in product(loop.graph.exits(index), waits):
            name = f"{who}: from the core / {contraction:g}" + f", {counted(wait, 'step')} on" * bool(wait)
            for claim, rows, extra in _after_a_switch(loop, cores, switch, wait):
                rows, waiting = _steps_back(rows / contraction, *own, wait)[-1]
                checker.inside(f"{name}, the gain of mode {switch.target} {claim}", core.H, rows, extra + waiting)
    checker.has_states = True


def _after_a_switch(
    loop: SwitchedLoop, cores: Sequence[Body], switch: Switch, wait: int
) -> Iterator[tuple[str, Array, Array]]:
    """Yield what has to hold of the state at the switch: a claim, its rows, and what is added to them."""
    _, target, stay = switch
    closed, W, way = loop.maps[target], loop.disturbance(target), loop.ways.get((switch, wait))
    on_the_way = _steps_back(loop.rows[target], closed, W, stay - 1)
    rows, extra = (np.concatenate(part) for part in zip(*on_the_way, strict=True))
    yield "keeps the limits for its dwell time", rows, extra + (0.0 if way is None else way.use.ravel())
    rows, extra = _steps_back(cores[target].H, closed, W, stay)[-1]
    yield "reaches its core", rows, extra + (0.0 if way is None else cores[target].H @ way.end)


def _steps_back(rows: Array, closed: Array, disturbance: Disturbance | None, steps: int) -> list[tuple[Array, Array]]:
    """Return the rows for 0 to ``steps`` steps ahead, each with what the disturbances until then add to them."""
    parts = [(rows, np.zeros(len(rows)))]
    for _ in range(steps):
        rows, extra = parts[-1]
        parts.append((rows @ closed, extra + worst_effect(rows, disturbance)))
    return parts
