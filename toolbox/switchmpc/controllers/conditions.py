"""The conditions under which a funnel controller keeps its guarantee."""

import numpy as np

from ..arrays import Array
from ..model.mode import Mode
from ..model.system import SwitchedSystem
from ..sets.certificate import Checker, limit_rows
from ..sets.funnel import Funnel
from ..sets.implicit import Cores
from .design import Design

KEEPS = "from the domain, every problem is feasible and the constraints hold for ever"
CONVERGES = f"{KEEPS}, and the state goes to the origin"


def check_funnels(checker: Checker, system: SwitchedSystem, design: Design, terminal_invariance: str) -> str:
    if design.cores is not None:
        _check_cores(checker, system, design, design.cores)
        return CONVERGES
    for index, mode in enumerate(system.modes):
        first, later = design.first[index], design.later[index]
        who = system._rules.describe(index)
        if first is later:
            intervals = [(who, later, design.stages, design.contraction)]
        else:
            intervals = [
                (f"{who}, first interval", first, design.stages[:1], 1.0),
                (f"{who}, later", later, design.stages[1:] or design.stages, design.contraction),
            ]
        for name, funnel, stages, factor in intervals:
            check_one_funnel(checker, name, mode, funnel, design.n_min[index], terminal_invariance)
            successors = system._rules.successors[index]
            if successors:
                dwell = min(stage[index] for stage in stages)
                checker.note(f"{name}: entry step {funnel.entry} <= dwell time {dwell}", dwell - funnel.entry)
            for n in successors:
                outer = design.later[n].sets[0].H / factor
                checker.corners_inside(f"{name}: S in {factor:g} G[0] of mode {n}", funnel.safe.H, outer)
        for switching_set in design.named_sets.get("switching_set", []):
            checker.corners_inside(f"{who}: the switching set is in G[0]", switching_set.H, later.sets[0].H)
    if design.later[0].push is not None:
        return f"{KEEPS}, under every disturbance in W"
    return CONVERGES if terminal_invariance == "lqr" else KEEPS


def check_one_funnel(
    checker: Checker, name: str, mode: Mode, funnel: Funnel, n_min: int, terminal_invariance: str
) -> None:
    G, S, push = [each.H for each in funnel.sets], funnel.safe.H, funnel.push
    less = "" if push is None else " - W"
    checker.corners_inside(f"{name}: S in X", S, limit_rows(mode)[0])
    for step, rows in enumerate(G):
        if step < funnel.arrival:
            checker.steps_into(f"{name}: G[{step}] in Pre(G[{step + 1}]{less})", rows, mode, G[step + 1], push)
        if step >= funnel.entry:
            checker.corners_inside(f"{name}: G[{step}] in S", rows, S)
    if terminal_invariance == "lqr":
        checker.invariant_under(f"{name}: T", G[-1], mode, mode.K, G[-1], push)
        checker.cost_falls(f"{name}: the terminal cost falls by the stage cost", mode, mode.K, mode.P)
    elif terminal_invariance == "input":
        checker.steps_into(f"{name}: T in Pre(T)", G[-1], mode, G[-1])
    else:
        last = max(funnel.arrival - n_min, 0)
        after_a_step = _plans_to_terminal(mode, S, G[-1], n_min - 1)
        checker.inside(f"{name}: G[{last + 1}] in G[{last}], as T is not invariant", after_a_step, G[last])
    if push is not None:
        hold = funnel.hold
        checker.note(f"{name}: hold step {hold} is late enough", hold - max(funnel.entry, funnel.arrival - n_min))
        checker.steps_into(f"{name}: G[{hold}] in Pre(G[{hold}] - W)", G[hold], mode, G[hold], push)


def _plans_to_terminal(mode: Mode, safe: Array, terminal: Array, steps: int) -> Array:
    """Rows on a state and ``steps`` inputs that keep it in ``safe`` on its way to ``terminal``."""
    states, inputs = mode.B.shape
    U = limit_rows(mode)[1]
    width = states + steps * inputs
    state, rows = np.eye(states, width), []
    for step in range(steps):
        move = mode.K @ state + np.eye(inputs, width, states + step * inputs) / np.abs(U).max(axis=0)[:, None]
        rows += [safe @ state, U @ move]
        state = mode.A @ state + mode.B @ move
    return np.vstack([*rows, terminal @ state])


def _check_cores(checker: Checker, system: SwitchedSystem, design: Design, cores: Cores) -> None:
    """The implicit sets are the QP's own rows, so only what they are built on can be wrong."""
    for index, mode in enumerate(system.modes):
        who, core, gain = system._rules.describe(index), cores.sets[index].H, cores.gains[index]
        checker.invariant_under(f"{who}: the core", core, mode, gain, core)
        weight = design.later[index].weight
        checker.cost_falls(
            f"{who}: the terminal cost falls by the stage cost",
            mode,
            gain,
            mode.P if weight is None else weight,
        )
        for n in system._rules.successors[index]:
            following, its_gain = system.modes[n], cores.gains[n]
            X, U = limit_rows(following)
            power, on_the_way = np.eye(len(mode.A)) / design.contraction, []
            for _ in range(system.dwell[n]):
                on_the_way.append(np.vstack([X, U @ its_gain]) @ power)
                power = (following.A + following.B @ its_gain) @ power
            name = f"{who}: from the core / {design.contraction:g}, the gain of mode {n}"
            checker.inside(f"{name} keeps the limits for its dwell time", core, np.vstack(on_the_way))
            checker.inside(f"{name} reaches its core", core, cores.sets[n].H, via=power)
