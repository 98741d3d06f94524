"""A plant as its owner states it, in checked arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import and_
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from .. import limits, tolerances
from ..arrays import Array, as_count, frozen
from ..errors import ModelError
from ..geometry.shape import Shape
from .bands import Bands
from .graph import SwitchingGraph
from .labels import Labels
from .lqr import weight_root
from .time_units import SECONDS
from .uncertainty import Uncertainty
from .walks import modes_before


class Transfer(NamedTuple):
    """Of a mode from transfer functions: ``B`` and ``E`` by the samples that they are late, and ``Q`` on outputs."""

    input_taps: Array
    load_taps: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Model:
    """One mode, ``x+ = A x + B u + E d + f``. ``X`` includes the limits on outputs that have no feedthrough.

    A design may be made about a ``usual_load``, which it then takes for a part of the constant term. One that
    covers the ``uncertainty`` has ``error_ranges``. Those are bounds on ``(x, u)`` and on its negative, within which it
    bounds the error, and which it therefore keeps like limits. They are inf where the limits suffice.
    """

    A: Array
    B: Array
    f: Array
    Q: Array
    R: Array
    R_rate: Array
    X: Shape
    U: Shape
    dU: Shape
    C: Array | None = None
    D: Array | None = None
    Y: Shape | None = None
    x_trim: Array | None = None
    u_trim: Array | None = None
    sensors: Array | None = None
    noise: Array | None = None
    E: Array | None = None
    load: Shape | None = None
    transfer: Transfer | None = None
    usual_load: Array | None = None
    uncertainty: Uncertainty | None = None
    error_ranges: Array | None = None

    def __post_init__(self) -> None:
        for part in vars(self).values():
            if isinstance(part, np.ndarray):
                frozen(part)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arrays come back writable from another process.
        vars(self).update(state)
        self.__post_init__()

    @property
    def rated(self) -> tuple[int, ...]:
        """The inputs whose rate has a limit or a weight."""
        limited = self.dU.A[self.dU.b < np.inf].any(axis=0)
        return tuple(np.flatnonzero(limited | self.R_rate.any(axis=0)).tolist())

    @cached_property
    def pinned(self) -> dict[int, float]:
        """The inputs whose limits leave them one value, and that value."""
        low, high = self.U.bounding_box()
        return {index: float(low[index]) for index in np.flatnonzero(low == high).tolist()}

    @cached_property
    def frozen_inputs(self) -> tuple[int, ...]:
        """The other inputs whose rate has to be zero. They keep their last value."""
        low, high = self.dU.bounding_box()
        return tuple(index for index in np.flatnonzero((low == 0) & (high == 0)).tolist() if index not in self.pinned)

    @property
    def idle(self) -> list[int]:
        """The inputs whose move does nothing."""
        return [*self.pinned, *self.frozen_inputs]

    @property
    def constant(self) -> Array:
        """The constant term under the usual load."""
        return self.f if self.usual_load is None else self.f + self.load_taps.sum(axis=0) @ self.usual_load

    @property
    def load_box(self) -> Array:
        """The least and the largest value of each load, as two rows."""
        return np.zeros((2, self.load_taps.shape[2])) if self.load is None else np.array(self.load.bounding_box())

    @property
    def loads_add_to_inputs(self) -> bool:
        if self.transfer is None:
            return self.E is None
        return np.array_equal(self.transfer.load_taps, self.transfer.input_taps)

    @property
    def kept_box(self) -> Array:
        """The bounds on ``(x, u)`` and on its negative that follow from ``X``, ``U`` and the error's ranges."""
        low, high = map(np.concatenate, zip(self.X.bounding_box(), self.U.bounding_box(), strict=True))
        return np.minimum([high, -low], np.inf if self.error_ranges is None else self.error_ranges)

    def about_its_middle_load(self) -> Model:
        middle = self.load_box.mean(axis=0)
        return replace(self, usual_load=middle) if middle.any() else self

    @property
    def feedthrough(self) -> Shape:
        """The limits on ``(x, u)`` together."""
        if self.Y is None or self.C is None or self.D is None or not self.D.any():
            return Shape.everything(sum(self.B.shape))
        return self.Y.preimage(np.hstack([self.C, self.D]))

    @property
    def M(self) -> Array:
        """The measurements are ``M x`` plus noise."""
        return np.eye(len(self.A)) if self.sensors is None else self.sensors

    @property
    def outputs_of_states(self) -> np.ndarray:
        """For transfer functions: the output that each made-up state is part of. Messages speak of it as of that."""
        assert self.C is not None
        return np.maximum.accumulate(self.C.argmax(axis=0))

    @property
    def noise_bounds(self) -> Array:
        return np.zeros(len(self.M)) if self.noise is None else self.noise

    @property
    def load_taps(self) -> Array:
        return self.transfer.load_taps if self.transfer else (self.B if self.E is None else self.E)[None]

    def input_taps(self, delays: Sequence[int]) -> Array:
        """``x+`` gets ``taps[l]`` times the input that was given ``l`` steps ago."""
        own = self.transfer.input_taps if self.transfer else self.B[None]
        taps = np.zeros((len(own) + max(delays), *self.B.shape))
        for column, delay in enumerate(delays):
            taps[delay : delay + len(own), :, column] = own[..., column]
        return taps

    def shown(self, x: Array) -> Array:
        """What users get for a state, or for rows of them: for transfer functions, the outputs."""
        return x if self.transfer is None or self.C is None else x @ self.C.T

    def at_rest_for(self, u: Array | None, outputs: Array | None = None, load: Array | None = None) -> Array:
        """For transfer functions: the state that an input and a load hold, moved to the outputs if any are given.

        Left out, the input is the trim's, and there is no load.
        """
        assert self.C is not None
        push = np.zeros(len(self.A)) if u is None else self.B @ (u - self.trim_input)
        if load is not None:
            push = push + self.load_taps.sum(axis=0) @ load
        x = self.trim_state + np.linalg.lstsq(np.eye(len(self.A)) - self.A, push, tolerances.RANK)[0]
        return x if outputs is None else x + np.linalg.pinv(self.C) @ (outputs - self.C @ x)

    def steady_with(self, outputs: Array) -> Array:
        """The steady state whose outputs are nearest to these, whatever the limits."""
        assert self.C is not None and self.D is not None
        balance, reads = np.hstack([self.A - np.eye(len(self.A)), self.B]), np.hstack([self.C, self.D])
        root = np.eye(len(reads)) if self.transfer is None else weight_root(self.transfer.weight)
        point, basis = np.linalg.lstsq(balance, -self.f)[0], null_space(balance)
        if self.x_trim is not None and self.u_trim is not None:
            point = np.concatenate([self.x_trim, self.u_trim])
        return (point + basis @ np.linalg.lstsq(root @ reads @ basis, root @ (outputs - reads @ point))[0])[
            : len(self.A)
        ]

    @property
    def trim_state(self) -> Array:
        """The reference when none is given."""
        return np.zeros(len(self.A)) if self.x_trim is None else self.x_trim

    @property
    def trim_input(self) -> Array:
        """The trim's input, or zero."""
        return np.zeros(self.B.shape[1]) if self.u_trim is None else self.u_trim


class History(NamedTuple):
    """The past inputs that join the state: for each input, its ``delays`` and the ``depths`` to which it is kept.

    With ``limits_when_acting``, a late input must be held against the limits of the mode in which it acts. A late
    change keeps ``dU``, the limits of all modes.
    """

    rated: tuple[int, ...]
    delays: tuple[int, ...]
    depths: tuple[int, ...]
    limits_when_acting: bool = False
    dU: Shape | None = None

    @classmethod
    def of(cls, models: Sequence[Model], delays: Sequence[int]) -> History:
        rated = tuple(sorted({index for model in models for index in model.rated}))
        depths = np.maximum(delays, [index in rated for index in range(len(delays))])
        for model in models:
            used = np.asarray(model.input_taps(delays).any(axis=1))
            depths = np.maximum(depths, (used * np.arange(len(used))[:, None]).max(axis=0))
        as_count(
            len(models[0].A) + depths.sum(),
            "the number of states and inputs on their way",
            most=limits.STATES_WITH_DELAYS,
        )
        history, U = cls(rated, tuple(delays), tuple(depths.tolist())), models[0].U
        if not any(delays):
            return history
        if any(model.frozen_inputs for model in models):
            raise ModelError("a dU of zero cannot be combined with a delay; make the held input a state instead")
        is_one_box = all(np.array_equal(U.A, each.U.A) and np.array_equal(U.b, each.U.b) for each in models)
        is_one_box = is_one_box and bool((np.count_nonzero(U.A, axis=1) <= 1).all())
        return history._replace(limits_when_acting=not is_one_box, dU=reduce(and_, (each.dU for each in models)))

    @property
    def stored(self) -> list[tuple[int, int]]:
        """The input and the age of each entry. The last values of the inputs with a rate come first."""
        first = [(index, 1) for index in self.rated]
        entries = ((index, age) for index, depth in enumerate(self.depths) for age in range(1, depth + 1))
        return first + [entry for entry in entries if entry not in first]


class Plant(NamedTuple):
    """``outputs`` names those of transfer functions."""

    models: tuple[Model, ...]
    graph: SwitchingGraph
    states: Labels
    inputs: Labels
    dt: float | None = None
    delay: tuple[int, ...] = ()
    mode_delay: int = 0
    measured_loads: tuple[int, ...] = ()
    outputs: Labels | None = None
    time_unit: str = "s"
    loads: Labels = Labels((), ())
    bands: Bands | None = None

    @property
    def dt_in_seconds(self) -> float | None:
        return self.dt and self.dt * SECONDS[self.time_unit]

    @property
    def input_delays(self) -> tuple[int, ...]:
        return self.delay or (0,) * self.n_inputs

    @property
    def history(self) -> History:
        """A mode that is told late goes with an older state, for which all inputs act that much later."""
        return History.of(self.models, [delay + self.mode_delay for delay in self.input_delays])

    def load_radii(self, mode: int) -> Array:
        """Return how far each load may lie from the usual one, with a row for each number of steps that it is late.

        A late load may date from an earlier mode, whose bounds then count too.
        """
        model, radii = self.models[mode], []
        usual = 0.0 if model.usual_load is None else model.usual_load
        for lag in range(len(model.load_taps)):
            boxes = [self.models[earlier].load_box for earlier in modes_before(self.graph, mode, lag)]
            radii.append(np.abs(np.vstack(boxes) - usual).max(axis=0))
        return np.array(radii)

    @property
    def n_states(self) -> int:
        return len(self.states.names)

    @property
    def n_shown(self) -> int:
        """The states that users see, or the outputs that stand for them."""
        return len(self.shown_labels.names)

    @property
    def n_inputs(self) -> int:
        return len(self.inputs.names)

    @property
    def n_outputs(self) -> int:
        """The rows of ``C``, or 0 unless all modes have as many."""
        counts = {0 if model.C is None else len(model.C) for model in self.models}
        return counts.pop() if len(counts) == 1 else 0

    @property
    def covers_its_error(self) -> bool:
        """Whether a design has chosen ranges for the error of the models."""
        return self.models[0].error_ranges is not None

    @property
    def n_sensors(self) -> int:
        return len(self.models[0].M)

    @property
    def n_loads(self) -> int:
        return self.models[0].load_taps.shape[2]

    @property
    def hides_states(self) -> bool:
        return self.outputs is not None

    @property
    def shown_labels(self) -> Labels:
        return self.outputs or self.states

    def shown(self, x: Array) -> Array:
        return self.models[0].shown(x)

    def unshown(self, values: Array) -> Array:
        """States that users would see so."""
        C = self.models[0].C
        return values @ np.linalg.pinv(C).T if self.hides_states and C is not None else values


class Scenario(NamedTuple):
    """A run that a problem file describes. Any part may be missing."""

    x0: Array | None = None
    u0: Array | None = None
    reference: Array | None = None
    steps: int | None = None
    output_reference: Array | None = None
    load: Array | None = None
    load_step: int | None = None


class Cover(NamedTuple):
    """What a design must hold. Each of the ``points`` is a start or a reference.

    ``stated`` is the scenario as its file has it, and ``scenario`` the same in terms of states.
    """

    points: tuple[Array, ...] = ()
    scenario: Scenario | None = None
    stated: Scenario | None = None

    @property
    def starts(self) -> list[tuple[Array, Array | None]]:
        """Each with its last input, if it has one."""
        starts: list[tuple[Array, Array | None]] = [(point, None) for point in self.points]
        if self.scenario is not None and self.scenario.x0 is not None:
            starts.append((self.scenario.x0, self.scenario.u0))
        return starts

    @property
    def references(self) -> list[Array]:
        given = self.scenario is not None and self.scenario.reference
        return [*self.points, given] if isinstance(given, np.ndarray) else list(self.points)
