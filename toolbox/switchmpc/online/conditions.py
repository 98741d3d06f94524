"""The conditions under which a funnel controller keeps its guarantee."""

from collections.abc import Sequence

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..form.standard import Form
from ..sets.checker import Checker, limits_of, limits_under
from ..sets.disturbance import Disturbance, worst_effect
from ..sets.funnel import Funnel
from ..sets.implicit import Cores, Plans
from ..sets.transfers import way
from .design import Design

KEEPS = "from the domain, every problem is feasible and the constraints hold for ever"


def converges(design: Design) -> str:
    """What is proved of where the state goes."""
    form, is_robust = design.form, bool(design.later) and design.later[0].disturbance is not None
    keeps = f"{KEEPS}, under every disturbance in W" if is_robust else KEEPS
    place = "the origin" if form.is_linear and not design.is_off_trim else "its target"
    if not design.is_sure_to_settle:
        return keeps
    if is_robust:
        return f"{keeps}. With no disturbance, the state goes to its target once mode and reference stay"
    contracts = form.shares_centre and not design.is_off_trim and not design.has_joined_domain
    if not contracts and any(form.successors):
        return f"{keeps}, and the state goes to {place} once the mode stays"
    with_reference = ". With a reference, it goes to its target once mode and reference stay" * design.tracks
    return f"{keeps}, and the state goes to {place}{with_reference}"


def check_centres(checker: Checker, form: Form) -> None:
    for index, mode in enumerate(
        () if form.is_linear and not any(each.f.any() for each in form.plant.models) else form.modes
    ):
        checker.mode, (x, u) = mode, np.split(mode.held[:, None], [form.n_states])
        checker.at_rest(
            f"{form.rules.describe(index)}: the centre is a steady state", x, u, mode.source.model.f[:, None]
        )


def check_funnels(checker: Checker, design: Design, terminal_invariance: str) -> str:
    for number, rung in enumerate(design.rungs):
        suffix = f", contraction {rung.contraction:g}" if number else ""
        if rung.cores is not None:
            check_cores(checker, design.form, rung.funnels, rung.cores, rung.contraction, suffix)
        else:
            first = rung.funnels if number else design.first
            _check_exact(checker, design, first, rung.funnels, rung.contraction, suffix, terminal_invariance)
    for index, funnel in enumerate(design.joined):
        if isinstance(funnel.sets, Plans):
            _check_join(checker, design.form.rules.describe(index), funnel.sets)
    return converges(design) if terminal_invariance == "lqr" else KEEPS


def _check_exact(
    checker: Checker,
    design: Design,
    firsts: Sequence[Funnel],
    laters: Sequence[Funnel],
    contraction: float,
    suffix: str,
    terminal_invariance: str,
) -> None:
    form = design.form
    for index, (first, later) in enumerate(zip(firsts, laters, strict=True)):
        checker.mode, who = form.modes[index], form.rules.describe(index) + suffix
        if first is later:
            intervals = [(who, later, design.stages, contraction)]
        else:
            intervals = [
                (f"{who}, first interval", first, design.stages[:1], 1.0),
                (f"{who}, later", later, design.stages[1:] or design.stages, contraction),
            ]
        for name, funnel, stages, factor in intervals:
            check_one_funnel(checker, name, funnel, design.n_min[index], terminal_invariance)
            if form.successors[index]:
                dwell = min(stage[index] for stage in stages)
                checker.note(f"{name}: entry step {funnel.entry} <= dwell time {dwell}", dwell - funnel.entry)
            for n in form.successors[index]:
                outer, shift = laters[n].sets[0].H / factor, form.shift(index, n)
                checker.corners_inside(f"{name}: S in {factor:g} G[0] of mode {n}", funnel.safe.H, outer, outer @ shift)
        for switching_set in design.named_sets.get("switching_set", []):
            checker.corners_inside(f"{who}: the switching set is in G[0]", switching_set.H, later.sets[0].H)


def check_one_funnel(checker: Checker, name: str, funnel: Funnel, n_min: int, terminal_invariance: str) -> None:
    G, S, disturbance, mode = [each.H for each in funnel.sets], funnel.safe.H, funnel.disturbance, checker.mode
    less = "" if disturbance is None else " - W"
    checker.corners_inside(f"{name}: S in X", S, np.vstack([mode.state_limits, mode.X.H]))
    for step, rows in enumerate(G):
        if step < funnel.arrival:
            checker.steps_into(f"{name}: G[{step}] in Pre(G[{step + 1}]{less})", rows, G[step + 1], disturbance)
        if step >= funnel.entry:
            checker.corners_inside(f"{name}: G[{step}] in S", rows, S)
    if terminal_invariance == "lqr":
        checker.invariant_under(f"{name}: T", G[-1], mode.K, G[-1], disturbance)
        checker.cost_falls(f"{name}: the terminal cost falls by the stage cost", mode, mode.K, mode.P)
    elif terminal_invariance == "input":
        checker.steps_into(f"{name}: T in Pre(T)", G[-1], G[-1])
    else:
        last = max(funnel.arrival - n_min, 0)
        after_a_step = _plans_to_terminal(checker, S, G[-1], n_min - 1)
        checker.inside(f"{name}: G[{last + 1}] in G[{last}], as T is not invariant", after_a_step, G[last])
    if disturbance is not None:
        hold = funnel.holding_step
        for step in range(hold + 1, len(G)):
            checker.corners_inside(f"{name}: G[{step}] in G[{hold}]", G[step], G[hold] / (1 + tolerances.FUNNEL_MARGIN))
        checker.steps_into(f"{name}: G[{hold}] in Pre(G[{hold}] - W)", G[hold], G[hold], disturbance)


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


def check_cores(
    checker: Checker,
    form: Form,
    funnels: Sequence[Funnel],
    cores: Cores,
    contraction: float,
    suffix: str,
) -> None:
    """The implicit sets are the QP's own rows, so only what they are built on can be wrong."""
    # A safe set rests on domains with the tails before, which must lie in the final ones.
    checker.note(f"the tails {list(cores.tails)} do not shrink{suffix}", np.diff(cores.tails, prepend=0).min())
    for index, mode in enumerate(form.modes):
        checker.mode, who = mode, form.rules.describe(index) + suffix
        core, gain, plans = cores.sets[index].H, cores.gains[index], funnels[index].sets
        assert isinstance(plans, Plans)
        checker.invariant_under(f"{who}: the core", core, gain, core, funnels[index].disturbance)
        checker.cost_falls(f"{who}: the terminal cost falls by the stage cost", mode, gain, plans.core_cost)
        for n in form.successors[index]:
            following, disturbance, shift = form.modes[n], funnels[n].disturbance, form.shift(index, n)
            closed = following.A + following.B @ cores.gains[n]
            limits = limits_of(following)
            on_the_way = _steps_back(limits_under(following, cores.gains[n]), closed, disturbance, form.dwell[n] - 1)
            at_the_end = _steps_back(cores.sets[n].H, closed, disturbance, form.dwell[n])[-1:]
            # The centre's own way takes its share of each row.
            pairs, end = way(following, shift, form.dwell[n], cores.gains[n], (cores.transfers or {}).get((index, n)))
            taken = ((pairs @ limits.T).ravel(), cores.sets[n].H @ end)
            claims = (("keeps the limits for its dwell time", on_the_way), ("reaches its core", at_the_end))
            name = f"{who}: from the core / {contraction:g}, the gain of mode {n}"
            for (claim, parts), own_share in zip(claims, taken, strict=True):
                rows, extra = (np.concatenate(part) for part in zip(*parts, strict=True))
                checker.inside(f"{name} {claim}", core, rows / contraction, extra + own_share)


def _steps_back(rows: Array, closed: Array, disturbance: Disturbance | None, steps: int) -> list[tuple[Array, Array]]:
    """The rows for 0 to ``steps`` steps ahead, each with what the disturbances until then add to them."""
    parts = [(rows, np.zeros(len(rows)))]
    for _ in range(steps):
        rows, extra = parts[-1]
        parts.append((rows @ closed, extra + worst_effect(rows, disturbance)))
    return parts


def _check_join(checker: Checker, who: str, plans: Plans) -> None:
    checker.mode, join = plans.mode, plans.join
    moved = plans.mode.source.given @ np.vstack([join.states, plans.resting_input])
    x, u = np.split(moved, [len(plans.mode.source.model.A)])
    checker.at_rest(f"{who}: the joined states are steady", x, u, 0.0)
