"""What every controller that steers along a funnel offers."""

from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import as_count
from ..errors import ModelError
from ..firmware.export import write_c
from ..geometry.shape import Shape
from ..model.explicit_law import ExplicitLaw
from ..online.condensed import CondensedQP
from ..online.conditions import check_design
from ..online.explicit import Law, explicit_law
from ..online.layouts import layout_of
from ..online.schedule import Schedule, funnel_schedule
from ..online.store import Phase
from ..sets.checker import Checker
from ..sets.funnel import AnySet, Funnel
from .base import Controller
from .compiled import CompiledController


class FunnelController(Controller):
    """What all controllers but :class:`MinMaxMPC` offer on top of :class:`Controller`.

    ``last_input`` is as for :meth:`Controller.domain`.
    """

    # How the terminal set is known to be invariant: under "lqr", by some "input", or "not" at all.
    _terminal_invariance = "lqr"
    _can_soften = True

    def _funnel(self, mode: int | str, switches: int) -> tuple[int, Funnel]:
        index = self._graph.index(mode)
        return index, self._design.outermost(as_count(switches, "switches", least=0))[index]

    def _domains(self) -> list[AnySet]:
        return [funnel.sets[0] for funnel in self._design.outermost()]

    def safe_set(self, mode: int | str, switches: int = 0, *, last_input: ArrayLike | None = None) -> Any:
        """Return the set that holds the state, at level 1, whenever ``mode`` may be left."""
        index, funnel = self._funnel(mode, switches)
        return self._public(index, funnel.safe, last_input)

    def terminal_set(self, mode: int | str, switches: int = 0, *, last_input: ArrayLike | None = None) -> Any:
        """Return the :class:`Polyhedron` at the end of the mode's funnel, at level 1."""
        index, funnel = self._funnel(mode, switches)
        return self._public(index, funnel.sets[-1], last_input)

    def funnel(self, mode: int | str, switches: int = 0, *, last_input: ArrayLike | None = None) -> list[Any]:
        """Return the sets ``G[0]`` to ``G[a]``, at level 1: from the domain to the terminal set."""
        index, funnel = self._funnel(mode, switches)
        return [self._public(index, each, last_input) for each in funnel.sets]

    def schedule(self, mode: int | str, switches: int = 0) -> Schedule:
        index, funnel = self._funnel(mode, switches)
        horizons = self._design.n_min[index], self._design.n_max[index]
        return funnel_schedule(layout_of(self._design.form, index, funnel, *horizons, stride=self._design.stride))

    def to_explicit(self, mode: int | str = 0, elapsed: int = 0, switches: int = 0) -> ExplicitLaw:
        """Return the piecewise affine law of the QP that :meth:`evaluate` solves for these arguments.

        It is the law toward the mode's centre, on the widest rung and at that interval's own level, which it
        never raises.
        """
        index = self._graph.index(mode)
        elapsed, switches = as_count(elapsed, "elapsed", least=0), as_count(switches, "switches", least=0)
        return ExplicitLaw(self._law(index, elapsed, switches), self._design.form, index)

    def _law(self, mode: int, elapsed: int = 0, switches: int = 0) -> Law:
        design, store = self._design, self._engine.store
        sets, funnel = design.sets, design.sets.funnels[mode]
        if not sets.is_exact and not design.shown_explicitly:
            raise ModelError("an explicit law needs exact sets, and this design has implicit ones")
        level = max(sets.contraction ** max(switches - 1, 0), 1 / tolerances.LOOSEST_BOUND)
        phase = Phase.OPENING if design.opening and not switches else Phase.REGULATING
        key, domain = store.key(phase, 0, mode, elapsed), None
        if not sets.is_exact:
            shown = self._shown(mode, funnel.sets[min(elapsed, funnel.entry)])
            domain = shown.body.scaled(level) if isinstance(shown, Shape) and shown.body is not None else None
        return explicit_law(store.whole(key) or CondensedQP(store.qp(key), False), level, domain)

    def to_c(
        self, folder: str | PathLike[str], name: str = "mpc", *, precision: str = "double", budget: int | None = None
    ) -> list[Path]:
        """Write ``NAME.h``, ``NAME.c`` and the self-checking ``NAME_example.c`` to ``folder``, and return their paths.

        The code is C99, with no heap and no library but libm. It keeps ``on_early_switch`` and ``on_infeasible`` as
        they are now. ``precision="single"`` computes in ``float``. With a ``budget``, no step but the first takes more
        instructions than that on a Cortex-M7: where the work runs out, it follows a backup plan that is safe.
        """
        return write_c(self._engine, folder, name, precision, budget)

    def compile(self, *, precision: str = "double", budget: int | None = None) -> CompiledController:
        """Build the code of :meth:`to_c` with the machine's C compiler, and return it as an object."""
        return CompiledController(self, self._engine, precision, budget)

    def prepare(self) -> None:
        self._engine.policy.prepare()

    def _check(self, checker: Checker) -> str:
        return check_design(checker, self._design, self._terminal_invariance)

    def _exported_sets(self) -> dict[str, Any]:
        funnels = list(enumerate(self._design.outermost()))
        return super()._exported_sets() | {
            "safe_set": [self._shown(mode, funnel.safe) for mode, funnel in funnels],
            "terminal_set": [self._shown(mode, funnel.sets[-1]) for mode, funnel in funnels],
        }
