"""A reconstruction of the baseline of Zhang, Zhuang and Braatz (2016)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from .. import limits
from ..errors import DesignError
from ..form.lqr import powers
from ..geometry.body import Body, stacked
from ..geometry.simplify import Simplifier
from ..model.mode import Mode
from ..model.polyhedron import Polyhedron
from ..model.system import PerMode, SwitchedSystem
from ..online.conditions import KEEPS
from ..online.design import Design
from ..online.images import LoopImages
from ..progress import Progress
from ..sets.checker import Checker
from ..sets.conditions import check_one_funnel
from ..sets.dwell_invariant import terminal_sets
from ..sets.families import Sets
from ..sets.funnel import Timing, build_funnel
from ..sets.invariant import invariant_under_the_lqr, lqr_set
from .funnel_controller import FunnelController

_MOST_STAGES = 200


class StageDwellMPC(FunnelController):
    """A baseline, reconstructed after Zhang, Zhuang and Braatz (2016). It is plain MPC, with longer dwell times.

    At each step it solves this QP, which knows nothing of switches::

        minimise    sum of |x_i|²_Q + |u_i|²_R over the horizon + |x_N|²_P
        subject to  x_(i+1) = A x_i + B u_i, within the mode's limits
                    x_N in the LQR's invariant set

    **Guarantee.** From a start in :meth:`domain`, the limits hold for ever if the switching keeps the dwell times of
    :attr:`stage_dwell`. They are longer than the plant's for the first switches. Convergence is not promised. Pass the
    controller in place of the system to :class:`SwitchingSignal` for signals that keep to them.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant.
    horizon : int or list of int
        The steps that the QP plans. The design needs each mode's explicit law, so keep it short.
    terminal_shortcut : bool
        Whether a mode may be left once the state is sure to be in :meth:`SwitchedSystem.terminal_set`. Without that,
        the dwell times can be longer. Both are sound.
    cover : array_like, optional
        States, one a row, that must be safe starts in every mode. Those that are steady states are checked as
        references too.
    solver : str or solver object, optional
        The QP solver. Left out, it is DAQP.
    on_early_switch : {"raise", "continue"}
        What a switch does that breaks the rules. See :attr:`Controller.on_early_switch`.
    on_infeasible : {"raise", "soften"}
        What a step does that has no guaranteed input. See :attr:`Controller.on_infeasible`.

    Raises
    ------
    ModelError
        If the plant or a setting does not suit this controller.
    DesignError
        If no safe sets are found, or they do not hold ``cover``.

    Examples
    --------
    >>> from switchmpc import StageDwellMPC
    >>> from switchmpc_demos.plants import two_mode
    >>> StageDwellMPC(two_mode(), horizon=5).stage_dwell[0]
    (5, 4)
    """

    kind = "stage-dwell"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        horizon: PerMode = 5,
        *,
        terminal_shortcut: bool = True,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "raise",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        horizons = self._graph.per_mode(horizon, "horizon", limits.HORIZON)
        form = self._form(shared=True)
        exact = Simplifier(form.size, limits.FACETS)
        funnels = tuple(
            build_funnel(mode, mode.X, lqr_set(mode), Timing(0, steps), exact)
            for mode, steps in zip(form.modes, horizons, strict=True)
        )
        settings = {"horizon": horizons, "terminal_shortcut": bool(terminal_shortcut)}
        design = Design.on(Sets(form, funnels, 1.0), settings, horizons, cover=self._cover)
        self._accept(design)
        if self._system.transitions:
            terminal = terminal_sets(form)
            stages, targets = self._stage_table(terminal)
            self._adopt(
                replace(
                    design,
                    graph=form.graph.with_dwell(*stages),
                    named_sets={"stage_sets": targets, "terminal": terminal},
                )
            )

    @property
    def stage_dwell(self) -> tuple[tuple[int, ...], ...]:
        """Row ``s`` holds each mode's dwell time after ``s`` switches. The last row holds from then on."""
        return self._design.graph.dwell_table

    @property
    def stage_sets(self) -> list[Polyhedron]:
        """``H_1``, ``H_2`` and so on: at switch ``l`` the state lies in ``H_l`` or in ``T∞``."""
        return [self._public(0, body) for body in self._design.named_sets.get("stage_sets", [])]

    def _loops(self, by_edges: bool) -> list[LoopImages]:
        return [LoopImages(mode, self._law(index), by_edges) for index, mode in enumerate(self._design.form.modes)]

    def _stage_table(self, terminal: list[Body]) -> tuple[tuple[tuple[int, ...], ...], list[Body]]:
        form, loops = self._design.form, self._loops(by_edges=True)
        common = stacked(terminal).reduced()
        reached = starts = [funnel.bodies[0] for funnel in self._design.sets.funnels]
        stages: list[tuple[int, ...]] = []
        targets = []
        resting: list[Body] = []
        shortcut = self._design.settings["terminal_shortcut"]
        target = stacked(reached).reduced()
        with Progress("stage dwell times", "stage") as progress:
            while len(stages) < _MOST_STAGES:
                targets.append(target)
                row = []
                places = [target, common] if shortcut else [target]
                # With the shortcut the images may rest in T∞ itself, which is the same at every stage.
                if not (shortcut and resting):
                    resting = [invariant_under_the_lqr(common & places[-1], mode) for mode in form.modes]
                for index, dwell in enumerate(form.graph.dwell):
                    images = (
                        _images(loops[index], starts[index], resting[index]) if self._graph.successors[index] else ()
                    )
                    unsafe = [t for t, image in enumerate(images) if not any(each.holds(image) for each in places)]
                    row.append(max(dwell, max(unsafe, default=0) + 1))
                stages.append(tuple(row))
                if common.holds(target):
                    return (*stages, form.graph.dwell), targets
                starts = [target] * len(loops)
                reached = [loop.image(body) for loop, body in zip(loops, reached, strict=True)]
                target = stacked([target, *reached]).reduced()
                progress.tick()
        raise DesignError(f"the stage sets have not reached the terminal set in {_MOST_STAGES} stages")

    def _check(self, checker: Checker) -> str:
        design = self._design
        for index, mode in enumerate(design.form.modes):
            checker.mode = mode
            check_one_funnel(
                checker, self._graph.describe(index), design.sets.funnels[index], design.n_min[index], "lqr"
            )
        if self._system.transitions:
            self._check_stages(checker, design.named_sets["stage_sets"], design.named_sets["terminal"])
            self._check_terminal(checker, design.named_sets["terminal"])
        return f"{KEEPS}, under the stage dwell times"

    def _check_stages(self, checker: Checker, targets: Sequence[Body], terminal: Sequence[Body]) -> None:
        """The images are recomputed from the vertices of LP-built intersections, not by clipping edges."""
        common, domains = stacked(list(terminal)), [funnel.bodies[0] for funnel in self._design.sets.funnels]
        for stage, target in enumerate(targets):
            checker.inside(f"H_{stage + 1} in every domain", target.H, stacked(domains).H)
        checker.inside(f"H_{len(targets)} in T-infinity", targets[-1].H, common.H)
        for index, loop in enumerate(self._loops(by_edges=False)):
            if not self._graph.successors[index]:
                continue
            who, resting = (
                self._graph.describe(index),
                invariant_under_the_lqr(common, self._design.form.modes[index]),
            )
            for stage, (start, target) in enumerate(zip([domains[index], *targets], targets, strict=False)):
                dwell = self._graph.least_stay(index, stage)
                checker.note(
                    f"{who}, stage {stage + 1}: {dwell} >= the plain dwell time",
                    dwell - self._system.dwell[index],
                )
                for t, image in enumerate(_images(loop, start, resting)):
                    if t >= dwell:
                        outer = min(target, common, key=lambda body: body.gauge_of(image))
                        checker.corners_inside(
                            f"{who}, stage {stage + 1}: step {t} in H_{stage + 1} or T-infinity",
                            image.H,
                            outer.H,
                        )

    def _check_terminal(self, checker: Checker, terminal: Sequence[Body]) -> None:
        form = self._design.form
        for index, later in enumerate(self._graph.successors):
            name = f"{self._graph.describe(index)}: from T-infinity"
            for n in (index, *later):
                dwell = form.graph.dwell[n]
                steps = powers(form.modes[n].closed, 2 * dwell)
                own_set = self._design.sets.funnels[n].sets[-1].H
                checker.inside(f"{name}, mode {n} runs its LQR", terminal[index].H, own_set)
                returns = np.vstack([terminal[n].H @ power for power in steps[dwell:]])
                checker.inside(f"{name}, a stay in mode {n} returns to it", terminal[index].H, returns)


def _images(loop: LoopImages, start: Body, resting: Body) -> Iterator[Body]:
    """The images after 0, 1, 2, ... steps, until they lie in the invariant set ``resting``."""
    image = start
    for _ in range(limits.DWELL):
        if resting.holds(image):
            return
        yield image
        image = loop.image(image)
    raise DesignError(f"the closed-loop images have not reached the terminal set in {limits.DWELL} steps")
