"""Seeded, physically plausible plants, as plain arrays. Nothing here uses the toolbox."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, null_space
from scipy.optimize import linprog


@dataclass
class Machine:
    """Modes ``(A, B)`` in deviations from the steady ``x_trim`` and ``u_trim``, each with a steady ``force``."""

    features: list
    modes: list
    forces: list
    dwell: int
    x_trim: np.ndarray
    u_trim: np.ndarray
    x_size: np.ndarray
    x_max: np.ndarray
    u_max: np.ndarray
    du_max: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    R_rate: np.ndarray
    w_max: np.ndarray
    settings: dict = field(default_factory=dict)
    sensors: np.ndarray | None = None
    noise: np.ndarray | float = 0.0
    # Loads add to the inputs. The trim is steady under the middle one.
    load_max: np.ndarray | float = 0.0
    load_middle: np.ndarray | float = 0.0
    delay: int = 0
    mode_delay: int = 0
    first_mode: int = 0
    # By mode: the shares of x_max and of u_max that it allows.
    shares: list | None = None
    # By mode, for a plant that is stated by transfer functions to its first state.
    functions: list | None = None
    # The share by which each input's gain may be wrong, and by mode the other (A, B) that the truth may be.
    gain_error: float = 0.0
    vertices: list | None = None
    # By mode: the least and the longest stay, or None for no longest. The sensors of a blind mode give nothing.
    stays: list | None = None
    notice: int = 0
    blind_mode: int | None = None

    @property
    def lasting_modes(self):
        return [mode for mode in range(len(self.modes)) if self.stays is None or self.stays[mode][1] is None]

    def sensors_in(self, mode):
        return None if self.sensors is None else self.sensors * (mode != self.blind_mode)

    def schedule(self, steps, generator):
        """The mode and the announcement of each step. It goes on until a lasting mode starts, if there is one.

        Stays are as short or as long as they may be, or in between. Some switches are announced earlier than promised.
        """
        rows, mode, count = [], self.first_mode, len(self.modes)
        while len(rows) < steps or (self.lasting_modes and mode not in self.lasting_modes):
            least, most = (self.dwell, None) if self.stays is None else self.stays[mode]
            most = most or least + 4
            length = generator.choice([least, most, generator.integers(least, most + 1)])
            ahead = 0 if self.mode_delay else self.notice + generator.choice([0, 0, 2, 50])
            following = int(mode + generator.integers(1, count)) % count
            rows += [(mode, (following, left) if left <= ahead else None) for left in range(length, 0, -1)]
            mode = following
        return rows + [(mode, None)] * bool(self.lasting_modes)

    def limits(self, mode):
        x_share, u_share = (1, 1) if self.shares is None else self.shares[mode]
        return x_share * self.x_max, u_share * self.u_max

    def lags(self, mode):
        """The steps by which the inputs and the loads act late."""
        if self.functions is None:
            return self.delay, 0
        return self.functions[mode].input_lag, self.functions[mode].load_lag

    def shown(self, x):
        """What references and estimates are given for."""
        return x if self.functions is None else x[:1]

    @property
    def is_uncertain(self):
        return bool(self.gain_error or self.vertices)

    def following(self, x, u, mode, vertex=None, gains=1.0):
        A, B = self.modes[mode] if vertex is None else self.vertices[mode][vertex]
        return self.x_trim + A @ (x - self.x_trim) + B @ (gains * (u - self.u_trim + self.forces[mode]))

    def breach(self, x, inputs, mode):
        """As a share of the limit. The last of the ``inputs`` is this step's."""
        x_max, u_max = self.limits(mode)
        u, acting = inputs[-1], inputs[-1 - self.delay]
        uses = (
            (x - self.x_trim) / x_max,
            (u - self.u_trim) / u_max,
            (acting - self.u_trim) / u_max,
            (u - inputs[-2]) / self.du_max,
        )
        return max(np.abs(use).max() for use in uses) - 1

    def steady_state(self, mode, generator):
        """One that takes a fair share of the limits, and the change of input that holds it."""
        (A, B), states = self.modes[mode], len(self.x_max)
        unit = np.concatenate([self.x_size, self.u_max])
        basis = null_space(np.hstack([A - np.eye(states), B]) * unit / self.x_size[:, None])
        pair = basis @ generator.normal(size=basis.shape[1])
        pair *= unit * generator.uniform(0.1, 0.5) / np.abs(pair).max()
        return self.x_trim + pair[:states], pair[states:]


class Function(NamedTuple):
    """``num / den`` in continuous time, with a sampling time of ``dt``."""

    num: np.ndarray
    den: np.ndarray
    dt: float
    input_lag: int
    load_lag: int


def _cart(draw, change):
    return [[0, 1], [0, -draw(0, 0.3)]], [[0], [change()]], [draw(3, 30), draw(1, 6)]


def _spring(draw, change):
    return [[0, 1], [-draw(0.5, 3) * change(), -draw(0.05, 0.6)]], [[0], [change()]], [draw(1, 5), draw(2, 6)]


def _pendulum(draw, change):
    pull = draw(0.3, 1.5)
    return [[0, 1], [pull * change(), -draw(0, 0.3)]], [[0], [change()]], [draw(0.5, 2) / pull, draw(1, 4)]


def _motor(draw, change):
    lag, inertia = draw(1.5, 4), change()
    return [[0, 1, 0], [0, -draw(0.1, 1), inertia], [0, -0.3, -lag]], [[0], [0], [lag]], [draw(3, 12), 3, 1.5]


def _heater(draw, change):
    rate = draw(0.3, 1.2)
    return [[-rate * change()]], [[rate * change()]], [draw(0.6, 2)]


def _tanks(draw, change):
    first, second, link = draw(0.3, 1), draw(0.3, 1), draw(0.1, 0.5) * change()
    return [[-first - link, link], [link, -second - link]], np.diag([first, second]), [draw(0.7, 2), draw(0.7, 2)]


def _masses(draw, change):
    k, d = draw(0.5, 2) * change(), draw(0.2, 0.6)
    A = [[0, 1, 0, 0], [-2 * k, -d, k, 0], [0, 0, 0, 1], [k, 0, -k, -d]]
    return A, [[0, 0], [1, 0], [0, 0], [0, change()]], [3, 4, 4, 4]


_KINDS = (_cart, _spring, _pendulum, _motor, _heater, _tanks, _tanks, _masses)


def _continuous(kind, seed, mode):
    """The modes share what is drawn, and differ in what is changed."""
    shared, own = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2, mode])
    return [np.array(part, float) for part in kind(shared.uniform, lambda: own.uniform(0.7, 1.3) ** (mode > 0))]


def _sampled(A, B, dt):
    both = expm(dt * np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))]))[: len(A)]
    return both[:, : len(A)], both[:, len(A) :]


def _behind_a_dead_time(A, B, links):
    """The first input passes a chain of states."""
    states = len(A)
    A, longer = block_diag(A, np.eye(links, k=1)), np.pad(B, ((0, links), (0, 0)))
    A[:states, states], longer[:, 0] = B[:, 0], np.eye(states + links)[-1]
    return A, longer


def machine(seed, is_exact=False):
    """A plant, and how it is seen and driven."""
    extras = np.random.default_rng([seed, 5])
    plant = _process(seed, extras) if extras.random() < 0.15 else _with_extras(_seen_and_driven(seed), extras)
    return plant if is_exact else _with_a_wrong_model(plant, np.random.default_rng([seed, 7]))


def with_clocks(plant, seed):
    """About half of the switched machines get longest stays, a notice, or both."""
    generator, count = np.random.default_rng([seed, 9]), len(plant.modes)
    has_clocks, has_notice, is_blind = generator.random(3) < (0.5, 0.5, 0.6)
    if count == 1 or not has_clocks:
        return plant
    kind = generator.choice(["outage", "outage", "longest stay", "no rest", "none" if has_notice else "fixed cycle"])
    if kind == "outage" and plant.functions is not None:
        kind = "longest stay"
    stays, features = [(plant.dwell, None)] * count, [*plant.features, *[kind] * (kind != "none")]
    if kind in ("no rest", "fixed cycle"):
        stays = [(plant.dwell, plant.dwell + int(generator.integers(5)) * (kind == "no rest")) for _ in stays]
    elif kind == "longest stay":
        stays[-1] = (plant.dwell, plant.dwell + int(generator.choice([0, 3, 30])))
    elif kind == "outage":
        stays[-1] = (1, int(generator.integers(1, 4)))
        plant = replace(plant, modes=[*plant.modes[:-1], _cut_off(*plant.modes[-1])])
        if plant.vertices is not None:
            plant = replace(plant, vertices=[*plant.vertices[:-1], [_cut_off(*each) for each in plant.vertices[-1]]])
        if is_blind and plant.sensors is not None:
            plant, features = replace(plant, blind_mode=count - 1), [*features, "blind"]
    if has_notice and not plant.mode_delay:
        plant, features = replace(plant, notice=int(generator.integers(1, plant.dwell + 4))), [*features, "notice"]
    return replace(plant, features=features, stays=stays)


def _cut_off(A, B):
    return A, 0 * B


def _with_a_wrong_model(plant, generator):
    """A plant under a far load has no trim, so its error would count from zero and dwarf its limits."""
    has_error, has_gain_error, has_vertices = generator.random(3) < (0.3, 0.6, 0.6)
    if not has_error or np.any(plant.load_middle):
        return plant
    plant = replace(plant, features=[*plant.features, "wrong model"])
    size = 10 ** generator.uniform(-2, -1) / (1 if plant.sensors is None else 2)
    if has_gain_error or not has_vertices or plant.functions is not None:
        plant = replace(plant, features=[*plant.features, "gain error"], gain_error=size)
    if has_vertices and plant.functions is None:
        vertices, sides = [], [(1,), (1, -1), (1, -0.5, 0.3)][generator.integers(3)]
        for A, B in plant.modes:
            # The links of a dead time stay exact.
            rates = (A - np.eye(len(A))) * (np.diag(A) != 0)[:, None]
            on_A, on_B = (size * part * generator.uniform(-1, 1, part.shape) for part in (rates, B))
            vertices.append([(A + side * on_A, B + side**2 * on_B) for side in sides])
        plant = replace(plant, features=[*plant.features, "vertices"], vertices=vertices)
    return plant


def _process(seed, generator):
    """Transfer functions, whose dead times differ by mode and between the input and the load."""
    kind, dt = (_heater, _heater, _spring, _cart)[generator.integers(4)], generator.uniform(0.2, 0.5)
    parts = [_continuous(kind, seed, mode) for mode in range(generator.choice([1, 2, 2, 3]))]
    y_unit, u_unit = 10 ** generator.uniform(-1.5, 1.5, 2)
    x_size = parts[0][2] * y_unit
    modes, functions = [], []
    for A, B, _ in parts:
        B = B * y_unit / u_unit
        modes.append(_sampled(A, B, dt))
        functions.append(Function(B[-1], np.append(1, -A[-1, ::-1]), dt, *generator.integers(0, [4, 7])))
    output, one = np.eye(len(x_size))[0], np.ones(1)
    return Machine(
        features=[kind.__name__[1:], "transfer functions"],
        modes=modes,
        forces=[0 * one] * len(modes),
        dwell=int(generator.integers(6, 16)),
        x_trim=output * x_size * generator.uniform(-5, 5),
        u_trim=one * u_unit * generator.uniform(-5, 5),
        x_size=x_size,
        x_max=np.where(output, x_size, np.inf),
        u_max=one * u_unit,
        du_max=one * u_unit * generator.choice([np.inf, generator.uniform(0.2, 0.6)]),
        Q=output / x_size**2,
        R=one * 10 ** generator.uniform(-2, 0) / u_unit**2,
        R_rate=one * generator.uniform(0, 0.3) / u_unit**2,
        w_max=0 * x_size,
        sensors=output[None],
        noise=x_size[:1] * 10 ** generator.uniform(-4, -3),
        load_max=one * u_unit * 10 ** generator.uniform(-2.5, -1.3),
        first_mode=int(generator.integers(len(modes))),
        functions=functions,
    )


def _with_extras(plant, generator):
    kind, count = plant.features[0], len(plant.modes)
    plant = replace(plant, first_mode=int(generator.integers(count)))

    def add(feature, **changes):
        return replace(plant, features=[*plant.features, feature], **changes)

    if kind in ("cart", "motor") and np.isfinite(plant.x_max[1]) and generator.random() < 0.6:
        longer = np.append(generator.uniform(4, 12), np.ones(len(plant.x_size) - 1))
        plant = add("cruise", x_size=plant.x_size * longer, x_max=plant.x_max * longer)
    if plant.sensors is not None and generator.random() < 0.5:
        middle = plant.u_max * generator.uniform(1, 3, len(plant.u_max)) * generator.choice([-1, 1])
        wider = generator.uniform(2, 6) if kind in ("heater", "tanks") else 1
        plant = add("far load", load_middle=middle, load_max=wider * plant.load_max)
    if count > 1 and generator.random() < (0.6 if plant.delay or plant.mode_delay else 0.15):
        plant = add("limits by mode", shares=list(generator.uniform([0.7, 0.6], 1, (count, 2))))
    return plant


def _seen_and_driven(seed):
    plant, generator = _plant(seed), np.random.default_rng([seed, 4])
    is_sensed, is_late, is_told_late = generator.random(3) < (0.35, 0.2, 0.2)
    if is_sensed and not plant.w_max.any():
        seen = {"tanks": [0, 1], "masses": [0, 2]}.get(plant.features[0], [0])
        plant = replace(
            plant,
            features=[*plant.features, "sensors"],
            sensors=np.eye(len(plant.x_size))[seen],
            noise=plant.x_size[seen] * 10 ** generator.uniform(-4, -2.7),
            load_max=np.minimum(plant.u_max, plant.du_max) * 10 ** generator.uniform(-2.5, -1.5),
        )
    if is_late:
        plant = replace(plant, features=[*plant.features, "delay"], delay=int(generator.integers(1, 4)))
    if is_told_late:
        plant = replace(plant, features=[*plant.features, "late mode"], mode_delay=int(generator.integers(1, 3)))
    return plant


def _plant(seed):
    generator = np.random.default_rng(seed)
    kind, dt = _KINDS[generator.integers(len(_KINDS))], generator.uniform(0.2, 0.5)
    features = [kind.__name__[1:]]

    def has(feature, chance):
        return generator.random() < chance and not features.append(feature)

    parts = [_continuous(kind, seed, mode) for mode in range(generator.choice([1, 2, 2, 2, 3]))]
    modes, x_size = [_sampled(A, B, dt) for A, B, _ in parts], parts[0][2]
    states, inputs = modes[0][1].shape
    x_max, Q = x_size.copy(), np.ones(states) / x_size**2
    if inputs > 1 and len(modes) > 1 and has("lost actuator", 0.5):
        modes[-1] = modes[-1][0], modes[-1][1] * [1, 0]
    if has("free states", 0.25):
        x_max[generator.random(states) < 0.6] = np.inf
    R = np.full(inputs, generator.uniform(0.1, 2))
    if has("brisk", 0.35):
        Q[1:], R = Q[1:] * (inputs > 1), R * 10 ** generator.uniform(-4, -2)
    du_max = np.full(inputs, generator.uniform(0.08, 0.5) if has("tight rates", 0.4) else np.inf)
    R_rate = np.full(inputs, generator.uniform(0.01, 1) * has("rate weight", 0.15))
    w_max = np.zeros(states)
    if has("disturbance", 0.3):
        w_max = np.abs(modes[0][1]).sum(axis=1) * 10 ** generator.uniform(-3, -1.5)
    if has("dead time", 0.25):
        links = generator.integers(1, 3 if kind is _pendulum else 9)
        modes = [_behind_a_dead_time(A, B, links) for A, B in modes]
        x_size, x_max, Q, w_max = (
            np.append(part, np.full(links, fill)) for part, fill in ((x_size, 1), (x_max, np.inf), (Q, 0), (w_max, 0))
        )
    forces = generator.uniform(-0.1, 0.1, (len(modes), inputs)) * has("forces", 0.2)
    is_offset, spread = has("offsets", 0.3), 3 * has("units far apart", 0.3)
    x_unit, u_unit = (10 ** generator.uniform(-spread, spread, count) for count in (len(x_size), inputs))
    return Machine(
        features,
        [(A * x_unit[:, None] / x_unit, B * x_unit[:, None] / u_unit) for A, B in modes],
        list(forces * u_unit),
        int(generator.integers(3, 13)),
        is_offset * generator.uniform(-5, 5, len(x_size)) * x_size * x_unit,
        is_offset * generator.uniform(-5, 5, inputs) * u_unit,
        *(x_size * x_unit, x_max * x_unit, u_unit, du_max * u_unit),
        *(Q / x_unit**2, R / u_unit**2, R_rate / u_unit**2, w_max * x_unit),
        {"sets": "implicit"} if has("implicit", 0.3) else {},
    )


def is_hopeless(plant):
    """Whether an LP shows that no start and no controller keeps the limits, on a tree of hard futures."""
    steps, count = 4 * plant.dwell + 40, len(plant.modes)
    stays = [[0] * plant.dwell + [mode] * steps for mode in range(count)]
    signals = [*stays, [step // plant.dwell % count for step in range(steps)]]
    nodes = {(): 0}
    for signal in signals:
        for sign in (1, -1) if plant.w_max.any() else (0,):
            for length in range(1, steps):
                nodes.setdefault(tuple((mode, sign) for mode in signal[:length]), len(nodes))
    states, inputs = plant.modes[0][1].shape
    width, unit = states + inputs, np.concatenate([plant.x_size, plant.u_max])
    # A node holds its state, and the input that was applied before it.
    picks = np.eye(len(nodes) * width).reshape(len(nodes), width, -1) * unit[:, None]
    equal, right, rates, first_child = [], [], [], {}
    for path, node in list(nodes.items())[1:]:
        parent, (mode, sign) = nodes[path[:-1]], path[-1]
        A, B = plant.modes[mode]
        u = picks[node, states:]
        equal.append((picks[node, :states] - A @ picks[parent, :states] - B @ u) / plant.x_size[:, None])
        right.append((B @ plant.forces[mode] + sign * plant.w_max) / plant.x_size)
        # An input knows the mode, but not the disturbance.
        equal.append((u - picks[first_child.setdefault((parent, mode), node), states:]) / plant.u_max[:, None])
        right.append(np.zeros(inputs))
        rates.append((u - picks[parent, states:]) / plant.du_max[:, None])
    ends = np.tile(np.concatenate([plant.x_max, plant.u_max]) / unit, len(nodes))
    rows = np.vstack([*rates, *np.negative(rates)])
    parts = (rows, np.ones(len(rows)), np.vstack(equal), np.concatenate(right))
    return linprog(np.zeros(len(ends)), *parts, bounds=np.column_stack([-ends, ends])).status == 2
