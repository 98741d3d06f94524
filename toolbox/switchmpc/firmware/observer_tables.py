"""An observer as the tables that ``c/types.c`` declares."""

import numpy as np

from ..estimation.engine import SensingEngine
from ..estimation.error_runs import unmeasured
from ..online.engine import Engine
from .pool import NULL, Pool, array_text


def observer_sizes(engine: Engine) -> dict[str, int]:
    """Those that the header needs. C has no arrays of no entries."""
    plant, sensing = engine.form.plant, engine if isinstance(engine, SensingEngine) else None
    sensors, measured = (sensing.n_sensors, sensing.n_measured) if sensing else (engine.form.n_states, 0)
    parameters = len(sensing.observer.modes[0].fit) + sensing.observer.load_lags * measured if sensing else 0
    return {
        "ORDER": engine.form.n_states,
        "DEPTH": max(engine.depth, 1),
        "PARAMETERS": max(parameters, 1),
        "QUEUE": (plant.mode_delay + 1) * (sensors + measured) if sensing else 1,
        "OBSERVED": engine.form.n_states if sensing else 1,
    }


def observer_table(engine: Engine, pool: Pool, mode: int) -> str:
    if not isinstance(engine, SensingEngine):
        return NULL
    own, plant = engine.observer.modes[mode], engine.form.plant
    entries = np.eye(observer_sizes(engine)["PARAMETERS"])
    loads = np.zeros((plant.n_loads * engine.has_sensors, len(entries)))
    if engine.has_sensors:
        loads[unmeasured(plant)] = entries[: len(unmeasured(plant))]
        loads[list(plant.measured_loads)] = entries[len(own.fit) :][: engine.n_measured]
    maps = [own.sensors, own.gain, own.ahead, own.start, own.start_input, own.fit, own.expected, own.correction, loads]
    maps += [own.carry, own.carry @ own.steady_gap]
    shifts = [NULL] * 4
    if engine.has_sensors and engine.tracks:
        cost = NULL if engine.design.predicts_loads else pool.sparse(engine.policy.targets.cost_shifts[mode])
        shifts = [*map(pool.sparse, engine.design.offsets[mode]), cost]
    largest = np.finfo(np.float32 if pool.single else float).max
    vectors = (np.clip(each, -largest, largest) for each in (own.input_box, own.centre, own.explained))
    return pool.structs("observer", [(*map(pool.sparse, maps), *shifts, *map(pool.reals, vectors))])


def surface_text(engine: Engine, pool: Pool) -> list[str]:
    """The maps between the states and what users see of them."""
    plant, has_sensors = engine.form.plant, isinstance(engine, SensingEngine) and engine.has_sensors
    shown, inputs, model = plant.n_shown, engine.form.n_inputs, plant.models[0]
    lift = plant.unshown(np.eye(shown)).T
    maps = {"showing": plant.shown(np.eye(len(lift))).T} | ({} if engine.filters else {"unshowing": lift})
    pointers, parts = {name: pool.sparse(each) if plant.hides_states else NULL for name, each in maps.items()}, []
    if has_sensors:
        guess = np.pad(lift, ((0, 0), (0, inputs + 1)))
        if plant.hides_states:
            rests = np.array([model.at_rest_for(u, np.zeros(shown)) for u in np.eye(inputs + 1, inputs)]).T
            guess[:, shown:] = np.column_stack([rests[:, :-1] - rests[:, -1:], rests[:, -1]])
        pointers["guessing"] = pool.sparse(guess)
        parts.append(array_text("real", "trim_input", map(pool.number, model.home_input)))
    return [*parts, *(f"static const sparse *const {name} = {pointer};" for name, pointer in pointers.items())]
