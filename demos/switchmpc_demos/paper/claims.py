"""Each claim and number of the paper's simulations and appendix: printed, ours, and whether they agree."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from switchmpc import (
    InfeasibleError,
    Mode,
    Polyhedron,
    StageDwellMPC,
    SwitchedSystem,
    SwitchingSignal,
    SwitchRCIMPC,
    Table,
    VariableHorizonMPC,
)

from ..plants import PAPER_PLANTS, four_mode, large_scale_bounds, three_state, two_mode
from ..studio import Studio
from ..timing import step_seconds
from . import printed
from .designs import as_in_paper, common, edge_run, longer_first, min_max, proposed, stage_dwell, standard_domains
from .table3 import METHODS, measure, shown
from .tables import schedule

# A run has approached the origin once it is within this share of its start.
_NEAR = 0.01


class Claim(NamedTuple):
    """``cause`` is shown where the two do not agree."""

    about: str
    paper: object
    ours: object
    agrees: bool
    cause: str = ""


def _equal(about: str, paper: object, ours: object, cause: str = "") -> Claim:
    return Claim(about, paper, ours, paper == ours, cause)


def _inclusion(about: str, inner: Polyhedron, outer: Polyhedron, claimed: bool = True, cause: str = "") -> Claim:
    words = {True: "holds", False: "does not hold"}
    outside = max(1 - (inner & outer).volume / inner.volume, 0.0)
    ours = words[inner <= outer] + (
        f"; areas {inner.volume:.2f}, {outer.volume:.2f}" if inner <= outer else f"; {outside:.2%} lies outside"
    )
    return Claim(about, words[claimed], ours, (inner <= outer) == claimed, cause)


def _strict(about: str, inner: Polyhedron, outer: Polyhedron, cause: str = "") -> Claim:
    claim = _inclusion(f"{about}, strictly", inner, outer, cause=cause)
    return claim._replace(agrees=claim.agrees and inner != outer)


def _escape(mpc: StageDwellMPC, stage: int, dwell: tuple[int, ...]) -> str:
    """Look for a true closed loop that is in neither set when these dwell times have run out."""
    sets, terminal = mpc.stage_sets, mpc.system.terminal_set()
    for mode, steps in enumerate(dwell if stage < len(sets) else ()):
        for vertex in (sets[stage - 1] if stage else mpc.domain(mode)).vertices:
            later = mpc.simulate(vertex, [mode] * (steps + 4)).x[steps:]
            if any(x not in sets[stage] and x not in terminal for x in later):
                start = ", ".join(f"{value:.3f}" for value in vertex)
                return f"With our sets, {steps} steps are too few for mode {mode + 1}: see the run from ({start})"
    return ""


def dwell_claims() -> Iterator[Claim]:
    yield _equal("Dwell times of the two-mode plant", (2, 2), two_mode().norm_test_dwell())
    yield _equal("Dwell times of the four-mode plant", (2, 2, 2, 2), four_mode().norm_test_dwell())
    mode = four_mode().modes[3]
    closed, steps = mode.A + mode.B @ mode.K, np.arange(200)
    norms = np.array([np.linalg.norm(np.linalg.matrix_power(closed, step), 2) for step in steps])
    best = min((norms / rate**steps).max() * rate**2 for rate in np.linspace(0.5, 0.999, 500))
    yield Claim(
        "Lemma 2's envelope gives mode 4 the dwell time 2",
        "rho lambda^2 < 1",
        f"at best {best:.3f}",
        best < 1,
        "The printed dwell times are those of the norm test, which is sharper",
    )
    zhang = large_scale_bounds()
    yield _equal(
        "Dwell times of Zhang's plant, with the matrices of R. Hall's repository", (2, 4), zhang.norm_test_dwell()
    )
    first = StageDwellMPC(zhang).stage_dwell[0]
    yield Claim(
        "Zhang's method cannot take (2, 4) on that plant", "cannot", f"needs {first} at first", first != zhang.dwell
    )
    yield _equal("First dwell times of Zhang's method at N = 7", (6, 5), stage_dwell(horizon=7).stage_dwell[0])
    for table, plant in ((2, "two_mode"), (6, "four_mode")):
        ours, strict = stage_dwell(plant), stage_dwell(plant, shortcut=False)
        modes = range(len(ours.system.modes))
        for stage, paper in enumerate(printed.STAGE_DWELL[plant]):
            mine, without = (tuple(each.dwell_time(mode, stage) for mode in modes) for each in (ours, strict))
            cause = _escape(ours, stage, paper) or "Cause not found; the original text was not available"
            if without == paper:
                cause = "Ours may switch once the state is in T-infinity; terminal_shortcut=False agrees"
            yield _equal(f"Table {table}, stage {stage + 1}", paper, mine, cause)
    times = [stage[0] for stage in stage_dwell("four_mode").stage_dwell]
    yield _equal(
        "Range of mode 1's stage dwell times with four modes", (2, 7), (min(times), max(times)), "See Table 6, stage 1"
    )
    changed = [row[:2] for row in stage_dwell("four_mode").stage_dwell] != list(stage_dwell().stage_dwell)
    yield Claim(
        "More modes change the stage dwell times of modes 1 and 2",
        "they do",
        "they do" if changed else "they do not",
        changed,
    )


def _volumes(system: SwitchedSystem) -> tuple[float, float]:
    mpc = as_in_paper(VariableHorizonMPC, system, 5, 7)
    return mpc.switching_set.volume, (mpc.domain(0) & mpc.domain(1)).volume


def volume_claims() -> Iterator[Claim]:
    generator, system = np.random.default_rng(0), two_mode()
    spread = []
    for _ in range(30):
        modes = [Mode(mode.A + generator.uniform(-5e-5, 5e-5, (2, 2)), mode.B, mode.X, mode.U) for mode in system.modes]
        spread.append(_volumes(SwitchedSystem(modes, system.dwell)))
    papers = {"Area of Xi": printed.SWITCHING_SET_VOLUME, "Area of F_1 & F_2": printed.DOMAIN_INTERSECTION_VOLUME}
    for (about, paper), ours, values in zip(papers.items(), _volumes(system), np.transpose(spread), strict=True):
        cause = (
            f"A is printed to four digits; 30 matrices that round to it give {values.min():.4f} to {values.max():.4f}"
        )
        yield _equal(about, f"{paper:.4f}", f"{ours:.4f}", cause)


def inclusion_claims() -> Iterator[Claim]:
    mpc, wide = proposed(), proposed(n_min=7).switching_set
    xi, domains = mpc.switching_set, [mpc.domain(0), mpc.domain(1)]
    yield _inclusion("T-infinity in Xi", mpc.system.terminal_set(), xi)
    yield _strict("Xi in F_1 & F_2", xi, common(domains))
    yield _strict("Fig. 3: Xi in S_1^7 & S_2^7", xi, common(standard_domains(7)))
    here = _inclusion("Fig. 3: S_1^5 & S_2^5 in Xi", common(standard_domains(5)), xi)
    counterexample = not common(standard_domains(7)) <= wide
    yield Claim(here.about, "not guaranteed", f"here it {here.ours}; see Fig. 4", counterexample)
    yield _inclusion("Fig. 4: Xi in S_1^9 & S_2^9", wide, common(standard_domains(9)))
    yield _inclusion("Fig. 4: S_1^7 & S_2^7 in Xi", common(standard_domains(7)), wide, False)
    yield _inclusion("Fig. 4: Xi in S_1^7 & S_2^7", wide, common(standard_domains(7)), False)
    fixed, longer = stage_dwell(horizon=7), longer_first()
    for mode, domain in enumerate(domains):
        name = f"F_{mode + 1}"
        cause = "The baseline is a reconstruction"
        yield _strict(f"Fig. 8: the min-max domain in {name}", min_max().domain(mode), domain, cause)
        yield _strict(
            f"{name} in Zhang's domain at N = 7", domain, fixed.domain(mode), "Zhang's ends in the mode's LQR set"
        )
        cause = "Zhang's plans need not enter Xi, and end in the mode's LQR set"
        yield _strict(
            f"Fig. 10: Zhang's domain in the short-horizon {name}", fixed.domain(mode), longer.domain(mode), cause
        )
    later = proposed(dwell=(4, 5))
    short_rci, long_rci = SwitchRCIMPC(mpc.system), SwitchRCIMPC(later.system)
    yield _strict("Fig. 9: Xi at dwell (2, 2) in Xi at (4, 5)", xi, later.switching_set)
    for mode in (0, 1):
        before, after = short_rci.safe_set(mode), long_rci.safe_set(mode)
        ratio = xi.volume / before.volume
        yield Claim(
            f"Fig. 9a: Xi and C_{mode + 1} are comparable (taken as areas within 20%)",
            "comparable",
            f"ratio {ratio:.2f}",
            0.8 < ratio < 1.2,
        )
        growth, own = after.volume / before.volume - 1, later.switching_set.volume / xi.volume - 1
        cause = "The like-for-like set is the limit L_1 & L_2, which always holds Xi"
        yield Claim(
            f"Fig. 9b: C_{mode + 1} gains less than Xi", "less", f"{growth:.0%} against {own:.0%}", growth < own, cause
        )
        nested = xi <= before or before <= xi
        yield Claim(
            f"Fig. 9a: Xi and C_{mode + 1} are not nested",
            "need not be",
            "nested" if nested else "not nested",
            not nested,
            "The paper only says that no inclusion is implied",
        )


def loop_claims() -> Iterator[Claim]:
    for table in printed.SCHEDULES:
        same = schedule(table).columns == printed.SCHEDULES[table]
        yield Claim(
            f"Table {table}" + " (with n_star_min = 4)" * (table == 4),
            "as printed",
            "the same" if same else "differs",
            same,
        )
    for figures, controller in (("Figs. 5 to 7", proposed()), ("Fig. 11", longer_first())):
        runs = [edge_run(controller, mode, (sign, 1), int(sign < 0)) for mode in (0, 1) for sign in (1, -1)]
        left = max(float(np.linalg.norm(run.x[-1]) / np.linalg.norm(run.x[0])) for run in runs)
        yield Claim(
            f"{figures}: runs approach the origin in 20 steps",
            "they do",
            f"{left:.1e} of the start is left",
            left < _NEAR,
        )
    cause = "T-infinity is not invariant for one step, as Theorem 1's proof needs; terminal='invariant' closes the gap"
    report = proposed().stress()
    yield Claim(
        "Each start in F_m stays feasible: two-mode plant",
        "it does",
        f"{len(report.failures)} of {report.runs} runs fail",
        report.ok,
        cause,
    )
    try:
        as_in_paper(VariableHorizonMPC, three_state(), 5, 7).simulate([-7.6, -9.99, -9.99], [0] * 10)
        failure = ""
    except InfeasibleError as error:
        failure = f"infeasible at step {error.step} from (-7.6, -9.99, -9.99)"
    yield Claim(
        "Each start in F_m stays feasible: three-state plant", "it does", failure or "it does", not failure, cause
    )


def time_claims(studio: Studio) -> Iterator[Claim]:
    ours = {plant: measure(plant, studio.repeats, studio.time_limit, studio.solver) for plant in PAPER_PLANTS}
    names = list(METHODS)
    for part, kind in enumerate(("offline", "online")):
        for method in range(1, len(names)):
            ratios = [
                [_ratio(table[plant][method][part], table[plant][0][part]) for plant in PAPER_PLANTS]
                for table in (printed.TIMES, ours)
            ]
            agrees = all((paper > 1) == (mine > 1) for paper, mine in zip(*ratios, strict=True))
            paper, mine = (", ".join("NC" if ratio == np.inf else f"{ratio:.2f}" for ratio in each) for each in ratios)
            about = f"Table 3: {kind} time of {names[method]} over the proposed, on the same side of 1 for each plant"
            yield Claim(about, paper, mine, agrees, "Times follow the code and the machine; see table3 for all 24")
    rci = ours["three_state"][-1].offline
    yield Claim(
        "Table 3: switch-RCI sets of the three-state plant",
        "NC at 500 s",
        shown(rci, "NC") + " s",
        rci is None,
        "We use convex hulls, and a stop that needs no exact convergence",
    )
    fixed = stage_dwell(horizon=7)
    start = fixed.domain(0).vertices[0] * 0.9
    online = float(np.mean(step_seconds(fixed, [(start, SwitchingSignal.fastest(fixed, 20))] * 10)))
    theirs, proposed_time = printed.ONLINE_TIME_AT_HORIZON_7, ours["two_mode"][0].online or np.inf
    about = "Zhang's online time at N = 7 is like the proposed (taken as within a factor of 2)"
    yield Claim(
        about,
        f"{theirs} s against {printed.TIMES['two_mode'][0][1]} s",
        f"{online:.2g} s against {proposed_time:.2g} s",
        0.5 < online / proposed_time < 2,
        "Times follow the machine",
    )


def _ratio(theirs: float | None, proposed_time: float | None) -> float:
    return np.inf if theirs is None else theirs / (proposed_time or np.inf)


def main(studio: Studio) -> None:
    claims = [*dwell_claims(), *volume_claims(), *inclusion_claims(), *loop_claims(), *time_claims(studio)]
    rows = [
        [each.about, each.paper, each.ours, "yes" if each.agrees else "no", "" if each.agrees else each.cause]
        for each in claims
    ]
    note = "Modes count from 1 here, as in the paper, and & is intersection."
    studio.table(
        "claims", Table([["claim", "printed", "ours", "agrees", "what we found"], *rows], "The paper's claims", note)
    )
