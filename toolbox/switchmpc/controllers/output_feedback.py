"""The controller that needs only sensors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from switchmpc_solvers import QPSolver

from ..arrays import Array, as_positive
from ..errors import ModelError
from ..estimation.certificate import limits_given_up
from ..estimation.gains import ranked_gains
from ..estimation.observer import Observer
from ..estimation.search import certified_sets
from ..files.table import Table
from ..form.graph import SwitchingGraph
from ..form.standard import Form, extended_modes, standard_form
from ..geometry.lifted import Lifted
from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..model.mode import Mode
from ..model.polyhedron import Polyhedron, polyhedron_of
from ..model.references import as_last_input, as_state
from ..model.system import PerMode, SwitchedSystem, plant_of
from ..model.tuning import as_tuning
from ..online.design import Sensing
from ..online.memory import Start
from ..online.plan import Plan
from ..sets.choice import Choice, chosen_sets
from ..sets.disturbance import eroded
from ..sets.funnel import AnySet
from ..sets.request import USUAL_CONTRACTION, Request
from .reaching import ReachingController


class OutputFeedbackMPC(ReachingController):
    """The controller for noisy sensors, unknown loads and transfer functions. It follows references without offset.

    A Kalman filter estimates the state, and a disturbance observer the steady loads. At each step the controller then
    solves this QP from the estimate::

        minimise    the cost of MaximalDomainMPC, toward a steady state that cancels the estimated loads
        subject to  its constraints, on the model with those loads
                    if certified: each limit tightened by a bound on the estimate's error, and
                    the constraints of RobustMPC against the observer's corrections

    **Guarantee.** The inputs always keep their limits and rates. If the modes bound their ``noise``, the design is
    *certified*. The true plant then keeps all its limits for ever, under all allowed switching and all noise and loads
    within their bounds, and under the modes' ``vertices`` and ``gain_error``. The first estimate must lie in
    :meth:`domain`, and its error in :meth:`first_errors`. Convergence is not promised, but where the loop settles on a
    safe reference, the measured outputs have no offset.

    Parameters
    ----------
    system : SwitchedSystem or Mode
        The plant. Its modes give ``sensors``, ``noise``, ``E`` and ``load``.
    horizon : int or list of int, optional
        The steps that the QP plans: one number, or one a mode. A longer one lowers the cost, and the domain stays the
        same. Left out, it is found by simulating a long move.
    sets : {"auto", "exact", "implicit"}
        Exact sets are lists of inequalities, and serve up to about four states. Implicit sets are written into the QP
        as plans for the coming modes, and serve many states. "auto" takes those that reach farther.
    certified : bool, optional
        Whether to design for a certificate. Left out, it is whether the modes give ``noise``.
    process_covariance, sensor_covariance : array_like, optional
        For the steady Kalman gain: a number, a diagonal, a matrix, or a matrix a mode. Left out, they follow from the
        bounds, or from the sizes of the limits.
    observer_gain : array_like, optional
        In their place, ``L`` in ``estimate = prediction + L (y - sensors @ prediction)``: one, or one a mode.
    load_pole : float
        The pole of the low pass on the loads' estimate, in (0, 1). A lower one rejects loads sooner, and passes on more
        noise.
    max_facets : int, optional
        Sets with more inequalities are replaced by slightly smaller ones with fewer.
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
    DisturbanceTooLargeError
        If the bounds are too large for a certificate. It gives the largest share of them that works.
    ModelError
        If the plant or a setting does not suit this controller.
    DesignError
        If no safe sets are found, or they do not hold ``cover``.

    Examples
    --------
    >>> from switchmpc import Mode, OutputFeedbackMPC
    >>> tank = Mode.from_transfer_function([2], [10, 1], dt=1, dead_time=3, R=0, R_rate=0.1)
    >>> run = OutputFeedbackMPC(tank).simulate(None, 200, reference=5, load=-1)
    >>> run.x[-1].round(3), run.load_estimates[-1].round(3)
    (array([5.]), array([-1.]))
    """

    kind = "output-feedback"
    _needs_states = False
    _advice = "smaller bounds on noise and loads, or other sets, may reach farther"

    def __init__(
        self,
        system: SwitchedSystem | Mode,
        horizon: PerMode | None = None,
        sets: str = "auto",
        *,
        certified: bool | None = None,
        process_covariance: ArrayLike | None = None,
        sensor_covariance: ArrayLike | None = None,
        observer_gain: ArrayLike | None = None,
        load_pole: float = 0.95,
        max_facets: int | None = None,
        cover: ArrayLike | None = None,
        solver: str | QPSolver | None = None,
        on_early_switch: str = "raise",
        on_infeasible: str = "soften",
    ) -> None:
        super().__init__(system, solver, on_early_switch, on_infeasible, cover)
        tuning = as_tuning(plant_of(self._system), process_covariance, sensor_covariance, observer_gain)
        pole, is_certified = as_positive(load_pole, "load_pole", below=1), self._is_certified(certified)
        self._own_settings = {"certified": is_certified, "load_pole": pole}
        request = self._request(sets, 1.0 if is_certified else USUAL_CONTRACTION, max_facets)
        errors, choice = None, None
        if is_certified:
            errors, request, choice = certified_sets(request, tuning)
            gains: Sequence[Array] = [mode.gain for mode in errors.modes]
        else:
            gains = ranked_gains(request.form, tuning, certified=False)[0]

        def choose(asked: Request) -> Choice:
            return choice if choice and asked is request else chosen_sets(asked)

        self._build(request, choose, horizon, lambda form: Sensing(Observer.of(form, gains, pole, errors), errors))

    def _form_on(self, graph: SwitchingGraph) -> Form:
        """The design is made about the middle of the loads' bounds, which leaves the least for its sets to absorb."""
        plant = plant_of(self._system)
        models = tuple(model.about_its_middle_load() for model in plant.models)
        if all(model.usual_load is None for model in models):
            return super()._form_on(graph)
        plant = plant._replace(models=models, graph=graph)
        return standard_form(plant, extended_modes(plant), self._cover)

    @property
    def _sensing(self) -> Sensing:
        assert self._design.sensing is not None
        return self._design.sensing

    def _is_certified(self, certified: bool | None) -> bool:
        silent = [index for index, mode in enumerate(self._system.modes) if mode.noise is None]
        if certified not in (None, True, False):
            raise ModelError(f"certified must be True, False or left out; got {certified!r:.80}")
        if certified is None:
            certified = len(silent) < len(self._system.modes)
        if certified and silent:
            raise ModelError(
                f"{self._graph.describe(silent[0])}: a certificate needs a bound on the noise in every mode"
            )
        return bool(certified)

    @property
    def certified(self) -> bool:
        """Whether the true plant is proved to keep its limits."""
        return self._sensing.errors is not None

    @property
    def observer_gains(self) -> list[Array]:
        """Each mode's ``L``. For transfer functions it is the gain on the outputs."""
        return [self._design.form.plant.shown(mode.gain.T).T.copy() for mode in self._sensing.observer.modes]

    @property
    def margins(self) -> Table:
        """For each mode and limit of a certified design, what the estimate keeps off it and the share that this is."""
        errors = self._sensing.errors
        rows = [] if errors is None else limits_given_up(self._design.stated, errors)
        return Table(
            [("mode", "limit", "gives up", "share"), *rows],
            "Margins: how far the estimate keeps off each limit, to leave room for the observer's error",
        )

    def first_errors(self, mode: int | str) -> Polyhedron:
        """Return how wrong the first estimate may be for the certificate to hold.

        Parameters
        ----------
        mode : int or str
            The mode at the start.

        Returns
        -------
        Polyhedron
            The allowed values of the true state less the ``estimate`` that :meth:`reset` is given.

        Raises
        ------
        ModelError
            If the design is not certified.

        Examples
        --------
        >>> from switchmpc import Mode, OutputFeedbackMPC, Polyhedron
        >>> mpc = OutputFeedbackMPC(Mode(0.9, 0.1, Polyhedron.box([-1], [1]), noise=0.01))
        >>> [0.005] in mpc.first_errors(0)
        True
        """
        errors, plant = self._sensing.errors, self._design.form.plant
        if errors is None:
            raise ModelError("only a certified design bounds its error; give the modes their noise")
        rows = (
            errors.first_errors(self._graph.index(mode)).H[:, : plant.n_states] @ plant.unshown(np.eye(plant.n_shown)).T
        )
        return polyhedron_of(Shape(rows, np.ones(len(rows))), plant.shown_labels.captions)

    def evaluate(self, x: ArrayLike, mode: int | str | None = None, *counts: Any, **options: Any) -> Plan:
        """Solve one step's problem for an estimate and no load, and return the whole plan.

        Parameters
        ----------
        x : array_like
            The estimate of the state, or the outputs of transfer functions.
        mode, *counts, **options
            As for :meth:`Controller.evaluate`.

        Returns
        -------
        Plan
            The input and the prediction.

        Examples
        --------
        >>> from switchmpc import Mode, OutputFeedbackMPC, Polyhedron
        >>> OutputFeedbackMPC(Mode(0.9, 0.1, Polyhedron.box([-1], [1]), noise=0.01)).evaluate([0.5]).feasible
        True
        """
        start = Start(as_last_input(self._plant, options.get("last_input")))
        state = as_state(self._plant, self._graph.index(mode), x, "the estimate", start)
        return super().evaluate(state, mode, *counts, **options)

    def _domains(self) -> list[AnySet]:
        """The first correction must not take the estimate out of the funnel."""
        return [
            funnel.eroded(first) if isinstance(first := funnel.sets[0], Lifted) else eroded(first, funnel.disturbance)
            for funnel in self._design.outermost()
        ]

    def _in_users_terms(self, mode: int, given: AnySet, last_input: object = None) -> Shape | Shadow:
        shown, plant = super()._in_users_terms(mode, given, last_input), self._design.form.plant
        if not plant.hides_states:
            return shown
        # The outputs at which a plant that is otherwise at rest may start.
        last = as_last_input(plant, last_input)
        rest = (
            self._design.form.modes[mode].centre_pair[: plant.n_states]
            if last is None
            else plant.models[mode].at_rest_for(last, load=plant.models[mode].usual_load)
        )
        lift = plant.unshown(np.eye(self._system.n_states)).T
        if isinstance(shown, Shape):
            return shown.moved(-rest).preimage(lift).moved(plant.shown(rest))
        window = shown.window and shown.window.moved(-rest).preimage(lift).moved(plant.shown(rest))
        return Shadow(shown.A @ lift, shown.G, shown.b - shown.A @ (rest - shown.centre), plant.shown(rest), window)

    def __repr__(self) -> str:
        if not self.certified:
            return f"{super().__repr__()}\n  not certified: only the inputs' limits and rates are promised"
        lines, names = [super().__repr__(), str(self.margins)], self._system.state_names
        for index, name in enumerate(self._system.mode_names):
            allowed = 1 / np.abs(self.first_errors(index).A).max(axis=0)
            sizes = ", ".join(f"{state} {size:.3g}" for state, size in zip(names, allowed, strict=True))
            lines.append(f"First errors allowed in {name} (how wrong one entry of the first estimate may be): {sizes}")
        return "\n".join([*lines, "A plant that starts at rest, with last_input given, needs no first estimate"])
