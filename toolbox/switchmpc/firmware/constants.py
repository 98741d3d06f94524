"""The tolerances and options of the generated code, taken from where the toolbox keeps its own."""

from math import ceil, log

import numpy as np

from switchmpc_solvers import tolerances as solver_tolerances

from .. import limits, tolerances
from ..online import policy, prediction, soft, target_search
from ..online.engine import HUGE, Engine
from ..sets.artificial import Loads
from . import work
from .polytopes import GROUP
from .tables import Tables

_MOST_COUNT = 1_000_000_000
# The solver gives up after taking this many rows for each variable.
_ROWS_A_VARIABLE = 20
# Kept factors are built anew after this many rows were dropped from them: in double, and in single precision.
_MOST_UPDATES = (2000, 300)
# After so many steps in a row with no plan for the reference, a budget slows it by this factor a step, down to a floor.
_PATIENT_STEPS, _SLOWING, _LEAST_PACE = 3, 0.7, 1e-4
# After so many starved steps in a row, it gives the search for a target up.
_HOPELESS_STEPS = 200
_NEEDS_DOUBLES = """#if DBL_MANT_DIG < 53
#error "This compiler's double has fewer than 64 bits. Export in single precision."
#endif
"""
_SHARED = (
    "ROUNDING",
    "HOPELESS",
    "LOOSEST_BOUND",
    "LEVEL_STEP",
    "CONSTRAINT",
    "CERTIFICATE",
    "FARTHEST_SOFT",
    "CANCELLING",
    "NEARLY_DEPENDENT",
    "DELICATE",
    "ROUNDING_OF_A_TERM",
)
_LOADS = {Loads.NONE: "NO_LOADS", Loads.COVERED: "COVERED", Loads.UNCOVERED: "UNCOVERED"}


def constants_text(engine: Engine, tables: Tables) -> str:
    pool, reals = tables.pool, _reals(engine, tables.pool.single)
    suffix = "f" if pool.single else ""
    lines = [] if pool.single else [_NEEDS_DOUBLES]
    lines += [
        f"typedef uint{8 * np.min_scalar_type(max(pool.widest - 1, 0)).itemsize}_t column;",
        f"static real root(real a) {{ return sqrt{suffix}(a); }}",
        f"static real magnitude(real a) {{ return fabs{suffix}(a); }}\n",
    ]
    lines += [f"static const real {name} = {pool.number(value)};" for name, value in reals.items()]
    integers = _parts(engine, tables) | _counts(engine, tables) | _work(tables)
    lines += [f"#define {name} {int(value)}" for name, value in integers.items()]
    loads = Loads.NONE if engine.options.is_filter else engine.design.parts.loads
    return "\n".join([*lines, f"#define LOADS {_LOADS[loads]}"])


def _reals(engine: Engine, single: bool) -> dict[str, float]:
    reals = {name: getattr(tolerances, name) for name in _SHARED} | {
        "RESIDUAL": solver_tolerances.RESIDUAL,
        "FEASIBLE": solver_tolerances.FEASIBLE,
        "DEPENDENT": tolerances.RANK,
        "HUGE_NUMBER": HUGE,
        "SCALE_BESIDE_LEVEL": tolerances.AUXILIARY_COST**-0.5,
        "NEARER": soft.NEARER,
        "LARGEST": float(np.finfo(np.float32 if single else float).max),
        "SLOWING": _SLOWING,
        "LEAST_PACE": _LEAST_PACE,
    }
    if engine.design.parts.has_observer:
        observer = engine.design.observer
        reals |= {"SMOOTHING": observer.smoothing, "FLAT": tolerances.FLAT}
    if engine.options.is_filter:
        reals["FILTER_MARGIN"] = tolerances.FILTER_MARGIN
    else:
        reals |= {name: getattr(tolerances, name) for name in ("LEAST_LEVEL", "LEAST_SHARE", "REACHED", "WELL_INSIDE")}
        reals |= {
            "HEADROOM": policy.HEADROOM,
            "JUMP": policy.JUMP,
            "BEARABLE": target_search.BEARABLE,
            "FARTHEST_REFERENCE": target_search.FARTHEST,
            "FARTHEST_UNSAFE": target_search.FARTHEST_UNSAFE,
        }
    if single:
        reals |= {name: value for name, value in tolerances.IN_SINGLE_PRECISION.items() if name in reals}
    return reals


def _parts(engine: Engine, tables: Tables) -> dict[str, int]:
    parts, options = engine.design.parts, engine.options
    return {
        "IS_FILTER": options.is_filter,
        "REFUSES_EARLY_SWITCH": options.raises_on_early_switch,
        "SOFTENS": options.softens,
        "FOLLOWS_REFERENCES": tables.follows_references,
        "SETS_ARE_EXACT": parts.has_exact_sets,
        "IS_ROBUST": parts.is_robust,
        "HAS_SENSORS": parts.has_sensors,
        "KEEPS_NORMALS": not tables.pool.single,
        "HAS_WRITTEN_DYNAMICS": tables.pattern.is_written_out,
        "TIGHTENS_LEGS": tables.needs.tightens_legs,
        "HAS_CLOCKS": tables.has_clocks,
        "SHARES_CENTRE": engine.form.shares_centre,
        "HAS_OPENING": parts.has_opening,
        "RUNGS": parts.rungs,
        "MOVES_ITS_LADDER": parts.moves_its_ladder,
        "TRACKING_IS_WIDEST": parts.tracking_is_widest,
        "IS_OFF_TRIM": engine.design.is_off_trim,
        "HIDES_STATES": engine.form.plant.hides_states,
    }


def _counts(engine: Engine, tables: Tables) -> dict[str, int]:
    counts = {
        "MOST_COUNT": _MOST_COUNT,
        "FOR_EVER": 2**15 - 2,
        "COMMON_PERIOD": tables.common_period,
        "DWELL_ROWS": tables.dwell_rows,
        "JOINED_IN_CORES": tables.needs.dimensions.joined_in_cores,
        "ROWS_A_VARIABLE": _ROWS_A_VARIABLE,
        "MOST_UPDATES": _MOST_UPDATES[tables.pool.single],
        "REPEATS": 2 if tables.pool.single else 8,
        "POWER_BITS": ceil(log(tolerances.HOPELESS, tolerances.LEVEL_STEP)).bit_length(),
        "HALF_MARGIN_STEP": prediction.HALF_MARGIN_STEP,
        "NEARER_TRIES": soft.NEARER_TRIES,
        "MOST_ROUNDS": target_search.MOST_ROUNDS,
        "PATIENT_STEPS": _PATIENT_STEPS,
        "HOPELESS_STEPS": _HOPELESS_STEPS,
        "GROUP": GROUP,
    }
    if tables.has_clocks:
        counts |= tables.courses.counts
    if engine.design.parts.has_observer:
        observer = engine.design.observer
        counts |= {
            "BIASES": observer.n_biases,
            "MEASURED": observer.n_measured_loads,
            "LOAD_LAGS": observer.load_lags,
            "MISSES_CORRECTIONS": observer.misses_corrections,
        }
    return counts


def _work(tables: Tables) -> dict[str, int]:
    reserves, dimensions = tables.needs.reserves, tables.needs.dimensions
    return {
        "MOST_WORK": limits.BUDGET,
        "FIXED_WORK": reserves.fixed,
        "SHORTEST_WORK": min(reserves.shortest, limits.BUDGET // 2),
        "CLIPPING_WORK": min(reserves.clipping, limits.BUDGET // 4),
        "ATTEMPT_WORK": tables.needs.attempt_work,
        "PRODUCT_WORK": work.PRODUCT,
        "ROTATION_WORK": work.ROTATION,
        "ENTRY_WORK": work.ENTRY,
        "SPARSE_ROW_WORK": work.SPARSE_ROW,
        "CALL_WORK": work.CALL,
        "NEAR_WORK": work.NEAR,
        "JOIN_ROW_WORK": dimensions.join_row_work,
        "ROW_WORK": dimensions.row_work,
        "STEP_WORK": dimensions.step_work,
        "LEG_WORK": dimensions.leg_work,
        "POINT_WORK": dimensions.point_work,
    }
