"""The conditions under which the exact sets of a notice and of a brief stay keep their guarantee."""

from ..form.graph import SwitchingGraph
from ..geometry.located import Located
from .checker import Checker
from .families import Sets


def check_graph(checker: Checker, designed: SwitchingGraph, promised: SwitchingGraph) -> None:
    """The sets may be made for more switching than the plant has, but not for less."""
    if designed.notice:
        checker.note(
            f"the sets count on a notice of {designed.notice}, and no more is needed", promised.notice - designed.notice
        )
    for mode in designed.brief_modes:
        made_for, most = designed.stays(mode), promised.longest[mode]
        room = -1 if most is None else min(made_for[-1] - most, promised.least_stay(mode) - made_for[0])
        checker.note(f"{promised.describe(mode)}: the sets cover stays of {designed.stay_text(mode)} steps", room)


def check_clocks(checker: Checker, sets: Sets, mode: int, who: str) -> None:
    """``N[n][k]`` is the set for ``k`` steps before an announced switch to mode ``n``, and ``R[a]`` that for an age."""
    form, funnel = sets.form, sets.funnels[mode]
    graph, origin, clocks = form.graph, 0 * form.unit, funnel.clocks
    assert clocks is not None

    def inside(claim: str, inner: Located, outer: Located) -> None:
        rows = outer.body.H
        checker.corners_inside(f"{who}: {claim}", inner.body.H, rows, rows @ (inner.centre - outer.centre))

    def steps_into(claim: str, inner: Located, outer: Located) -> None:
        checker.steps_into(
            f"{who}: {claim}", inner.body.H, outer.body.H, funnel.disturbance, (inner.centre, outer.centre)
        )

    domain = Located(funnel.bodies[0], origin)
    for later in graph.followers(mode):
        chain, outer = clocks.countdowns[later], sets.funnels[later].bodies[0].scaled(sets.contraction)
        inside(
            f"N[{later}][0] in {sets.contraction:g} G[0] of mode {later}",
            chain[0],
            Located(outer, -form.shift(mode, later)),
        )
        for left in range(1, len(chain)):
            steps_into(f"N[{later}][{left}] in Pre(N[{later}][{left - 1}])", chain[left], chain[left - 1])
        for left in graph.told_at_once(mode):
            inside(f"G[0] in N[{later}][{left}]", domain, chain[left])
        if not graph.is_brief(mode):
            inside(f"S in N[{later}][{graph.notice}]", Located(funnel.safe, origin), chain[graph.notice])  # type: ignore[arg-type]
    if not graph.is_brief(mode):
        return

    inside("G[0] in R[0]", domain, clocks.by_age[0])
    for age in range(graph.stays(mode)[-1] - graph.notice + 1):
        if age:
            steps_into(f"R[{age - 1}] in Pre(R[{age}])", clocks.by_age[age - 1], clocks.by_age[age])
        for later in graph.followers(mode) if age + graph.notice in graph.stays(mode) else ():
            inside(
                f"R[{age}] in N[{later}][{graph.notice}]", clocks.by_age[age], clocks.countdowns[later][graph.notice]
            )
