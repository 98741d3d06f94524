"""The C files of a design, put together from the runtime and the design's tables."""

from __future__ import annotations

import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from .. import limits
from ..arrays import as_choice, as_count
from ..errors import DesignError, ModelError
from ..form.bands import Bands
from ..online.engine import Engine
from ..online.store import Phase
from ..sets.artificial import Loads
from ..sets.request import LEAST_HORIZON
from .code_size import code_size
from .constants import constants_text
from .pool import Pool
from .structs import template
from .tables import Backups, Tables

_LONGEST_NAME = 40
# Tables that leave more of a budget to the steps may take this many bytes, or else this multiple of the smaller ones.
_USUAL_FLASH, _LITTLE_MORE = 256_000, 1.05
_KEYWORDS = (
    "auto bool break case catch char class const continue default delete do double else enum extern false float for "
    "goto if inline int long namespace new operator private public register restrict return short signed sizeof static "
    "struct switch template this throw true try typedef union unsigned using virtual void volatile while"
)
# A header of one of these names would hide the system's.
_HEADERS = "assert ctype errno features float limits math stdarg stdbool stddef stdint stdio stdlib string strings time"
_STEP_COMMENTS = {
    "filter": "reference is the wanted input. It comes back as u if it is safe, and else the nearest that is.",
    "tracks": "reference is the state to head for, or NULL for the mode's trim or the origin.",
    "regulates": "This design follows no reference, so pass NULL.",
}

_SENSING = """
/* After a reset: the first estimate. Without one, the plant is taken to be at rest where the first measurement fits. */
int NAME_set_estimate(NAME_state *state, const NAME_real *estimate);

/* After a reset: the steady value that each of the NAME_LOADS loads has had so far. Without it, the measured loads are
 * taken to have had their first value, and the others none. */
int NAME_set_last_load(NAME_state *state, const NAME_real *last_load);

/* Before a step: the measured loads, in the order of measured_loads. They stay until they are set again. */
int NAME_set_loads(NAME_state *state, const NAME_real *loads);
"""
_NEXT_REFERENCES = """
/* Before a step: the references of the coming samples, from the next one on, as count rows of NAME_STATES numbers.
 * There is room for NAME_PREVIEW rows. They are copied, and serve that one step. The last row is taken to stay. */
int NAME_set_next_references(NAME_state *state, const NAME_real *rows, int count);
"""
_NEXT_OUTPUTS = """
/* As NAME_set_next_references, before NAME_step_to_outputs. Each row has NAME_OUTPUTS numbers. */
int NAME_set_next_outputs(NAME_state *state, const NAME_real *rows, int count);
"""
_NEXT_LOADS = """
/* As NAME_set_next_references, for the measured loads. Each row is as for NAME_set_loads. */
int NAME_set_next_loads(NAME_state *state, const NAME_real *rows, int count);
"""
_BANDS = """
/* The mode for the measured {name}. previous is what this returned at the last sample, or -1 at the first. It returns
 * NAME_BAD_ARGUMENT for a value outside all bands. */
int NAME_mode_for(NAME_real value, int previous);
"""
_OUTPUTS = """
/* As NAME_step, for a reference of the NAME_OUTPUTS outputs C x + D u. */
int NAME_step_to_outputs(NAME_state *state, const NAME_real *x, int mode, const NAME_real *outputs, NAME_real *u);
"""


class Sources(NamedTuple):
    """The texts, with ``NAME`` for the name. ``flash`` and ``stack`` are in bytes, and the ``budget`` in instructions.

    The code gives the inputs of the ``engine``. ``sizes`` are the numbers that the header defines.
    """

    header: str
    source: str
    description: str
    pool: Pool
    flash: int
    stack: int
    budget: int | None
    engine: Engine
    sizes: dict[str, int]
    # The steps of a plan, if the budget made them fewer than the design has.
    shortened_plan: int | None

    def named(self, name: str, **others: str) -> dict[str, str]:
        """The files, with ``others`` as ``NAME_KEY.c``. A name of ours that one of the user's would hide gives way."""
        public = "|".join(set(re.findall(r"\bNAME(_\w+)", self.header)))
        texts = {f"{name}.h": self.header, f"{name}.c": self.source} | {
            f"{name}_{key}.c": others[key] for key in others
        }
        for file_name, text in texts.items():
            own = text if name == "NAME" else re.sub(rf"\b{name}({public})\b", r"\g<0>_", text)
            texts[file_name] = re.sub(r"\bNAME(?=[_.])", name, own)
        texts[f"{name}.h"] = self.description + texts[f"{name}.h"]
        return texts


def c_sources(engine: Engine, precision: str, budget: object = None, preview: object = 0) -> Sources:
    """A source refuses to build with another design's header."""
    single = as_choice(precision, "precision", ("double", "single")) == "single"
    if isinstance(budget, float) and budget.is_integer():
        budget = int(budget)
    allowed = None if budget is None else min(as_count(budget, "the budget", most=sys.maxsize), limits.BUDGET)
    designed, rows = engine, as_count(preview, "preview", 0, limits.PREVIEW)
    if rows and not engine.design.parts.follows_references:
        raise ModelError("this design follows no reference, so it takes no preview")
    if allowed is not None and engine.form.graph.has_clocks and not engine.design.parts.has_exact_sets:
        raise DesignError(
            "a budget cannot be certified for implicit sets with a max_dwell or a notice, as no backup plan is known "
            "for them. Leave the budget out, and read the worst step off footprint(), or design with sets='exact'"
        )
    if allowed is None:
        tables = _tables(engine, single, Backups.NONE, rows)
    else:
        engine, tables = _within(engine, single, allowed, rows)
    constants, sizes = constants_text(engine, tables), _public_sizes(engine, tables)
    fingerprint = f"0x{zlib.crc32(f'{tables.text}{constants}{allowed}{rows}'.encode()):08x}"
    has_sensors, bands = engine.design.parts.has_sensors, engine.form.plant.bands
    header = filled(
        "header.h",
        sizes=_sizes_text(engine, tables, allowed, fingerprint),
        step=_step_comment(engine),
        sensing=_SENSING if has_sensors else "",
        preview=_preview_text(engine, tables),
        bands="" if bands is None else _BANDS.format(name=_in_comment(bands.name)),
        outputs=_OUTPUTS if tables.outputs else "",
    )

    guard = f'#if NAME_DESIGN != {fingerprint}\n#error "The header is of another design. Export both again."\n#endif'
    parts = [
        "arrays",
        "dynamics",
        "work",
        "intervals",
        "tightening",
        "polytopes",
        "legs",
        "constraints",
        "history",
        "rules",
    ]
    parts.append("observer" if engine.design.parts.has_observer else "direct")
    parts += ["factors", "solver", "plans", "scans", "guesses", "warm_starts", "solves", "answers", "soft", "backup"]
    aims, course = (["aims"], ["course"]) if tables.has_courses else ([], [])
    parts += ["clocks"] if tables.has_clocks else []
    parts += ["filter"] if engine.options.is_filter else ["targets", *aims, "governor", "controller"]
    parts += ["preview", *course] if rows else course
    generated = {"constants": f"{guard}\n\n{constants}", "tables": tables.text, "written": tables.pattern.text()}
    source = "\n".join(filled(f"{part}.c", **generated) for part in ("types", *parts, "step"))
    if bands is not None:
        source += "\n" + filled("bands.c", bands=_bands_text(bands, tables.pool))
    shortened = None if engine is designed else _plan_steps(engine)
    description = _description(engine, shortened)
    return Sources(
        header,
        source,
        description,
        tables.pool,
        _flash(engine, tables),
        tables.needs.stack(4 if single else 8),
        allowed,
        engine,
        sizes | tables.needs.sizes,
        shortened,
    )


# The latest are kept, as an export both writes its code and compiles it.
_tables = lru_cache(maxsize=2)(Tables)


def _within(engine: Engine, single: bool, budget: int, preview: int) -> tuple[Engine, Tables]:
    """The smaller tables come first, then those whose shortest plans take less work, and then shorter plans."""
    needed = []
    for own in _ever_shorter(engine):
        has_stride = own.design.stride > 1 and not own.options.is_filter
        fitting: list[Tables] = []
        for backups in (Backups.STORED_SETS, Backups.EVERY_SET) if has_stride else (Backups.STORED_SETS,):
            tables = _tables(own, single, backups, preview)
            needed.append(sum(tables.needs.reserves))
            if needed[-1] <= budget:
                fitting.append(tables)
            # A reserve of most of the budget starves the steps, so the next tables get a look even if these fit.
            if fitting and 2 * tables.needs.reserves.shortest <= budget:
                break
        if fitting:
            is_cheap = _flash(own, fitting[-1]) <= max(_USUAL_FLASH, _LITTLE_MORE * _flash(own, fitting[0]))
            return own, fitting[-1 if is_cheap else 0]
    raise DesignError(
        f"a budget of {budget} instructions leaves no room for a safe input; the least that works is {min(needed)}"
    )


def _flash(engine: Engine, tables: Tables) -> int:
    return tables.pool.flash + code_size(engine, tables)


def _ever_shorter(engine: Engine) -> Iterator[Engine]:
    """On implicit sets, every horizon has the same domain."""
    yield engine
    if engine.design.parts.has_exact_sets or engine.options.is_filter:
        return
    design, steps = engine.design, _plan_steps(engine)
    while steps > LEAST_HORIZON:
        steps = max(steps // 2, LEAST_HORIZON)
        horizons = tuple(min(own, steps) for own in design.n_max)
        design = replace(design, n_min=horizons, n_max=horizons, funnel_steps=min(design.funnel_steps, steps))
        yield Engine(design, engine.solver, engine.options)


def _plan_steps(engine: Engine) -> int:
    return max(engine.store.layout(Phase.TRACKING, 0, mode).least_steps for mode in engine.graph.modes)


def filled(file_name: str, **parts: str) -> str:
    return re.sub(r"/\* GENERATED: (\w+) \*/", lambda at: parts[at[1]], template(file_name))


def _bands_text(bands: Bands, pool: Pool) -> str:
    constants = dict(zip(("LEAST_SCHEDULED", "LARGEST_SCHEDULED"), bands.accepted, strict=True))
    lines = [
        f"#define {key} ({pool.number(value)})" for key, value in (constants | {"BAND_OVERLAP": bands.overlap}).items()
    ]
    return "\n".join([*lines, f"static const real band_edges[] = {{{', '.join(map(pool.number, bands.edges))}}};"])


def _preview_text(engine: Engine, tables: Tables) -> str:
    if not tables.preview:
        return ""
    outputs, loads = _NEXT_OUTPUTS if tables.outputs else "", _NEXT_LOADS if engine.design.parts.has_sensors else ""
    return _NEXT_REFERENCES + outputs + loads


def _step_comment(engine: Engine) -> str:
    parts = engine.design.parts
    kind = "tracks" if parts.follows_references else "regulates"
    if engine.options.is_filter:
        kind = "filter"
    return (
        f"/* Write the input for the {'measurement' if parts.has_sensors else 'state'} x to u, and count the step. "
        f"An error leaves u and the memory alone.\n * {_STEP_COMMENTS[kind]} */"
    )


def _public_sizes(engine: Engine, tables: Tables) -> dict[str, int]:
    plant = engine.form.plant
    return {
        "STATES": plant.n_shown,
        "SENSORS": plant.n_sensors if engine.design.parts.has_sensors else plant.n_states,
        "LOADS": plant.n_loads,
        "MODE_DELAY": plant.mode_delay,
        "INPUTS": plant.n_inputs,
        "OUTPUTS": tables.outputs,
        "MODES": len(plant.models),
        "PREVIEW": tables.preview,
        "NOTICE": engine.graph.notice,
    }


def _sizes_text(engine: Engine, tables: Tables, budget: int | None, fingerprint: str) -> str:
    plant, pool = engine.form.plant, tables.pool
    return "\n".join(
        [
            f"typedef {'float' if pool.single else 'double'} NAME_real;\n",
            *(f"#define NAME_{key} {size}" for key, size in _public_sizes(engine, tables).items()),
            f"#define NAME_SAMPLING_TIME {pool.number(plant.dt_in_seconds or 0)} /* in seconds, or 0 if unknown */",
            f"#define NAME_BUDGET {budget or 0} /* the instructions that a step may take, or 0 for no limit */\n",
            *(f"#define NAME_MODE_{word} {index}" for index, word in enumerate(_mode_words(engine.graph.names))),
            "\n/* The sizes of the private parts, and a checksum of the design. */",
            *(f"#define NAME_{key} {size}" for key, size in tables.needs.sizes.items()),
            f"#define NAME_DESIGN {fingerprint}",
        ]
    )


def _mode_words(names: Sequence[str | None]) -> list[str]:
    """Capitals, digits and underscores. A mode with no such name, or with one that is taken, adds its number."""
    words = ["DELAY"]
    for index, name in enumerate(names):
        word = "_".join(re.findall("[A-Z0-9]+", (name or "")[:_LONGEST_NAME].upper())) or str(index)
        while word in words:
            word += f"_{index}"
        words.append(word)
    return words[1:]


def require_identifier(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(rf"[A-Za-z][A-Za-z0-9_]{{0,{_LONGEST_NAME - 1}}}", name):
        raise ModelError(
            f"the name must be a C identifier: a letter, then letters, digits or underscores, {_LONGEST_NAME} at most; "
            f"got {name!r:.80}"
        )
    if _is_taken(name):
        raise ModelError(f"the name {name!r} is a keyword or a standard header of C or C++; choose another")


def identifier_like(text: str) -> str:
    name = "_".join(re.findall("[A-Za-z0-9]+", text))
    return (name if name[:1].isalpha() and not _is_taken(name) else f"mpc_{name}".rstrip("_"))[:_LONGEST_NAME]


def _is_taken(name: str) -> bool:
    return name in _KEYWORDS.split() or name.lower() in _HEADERS.split()


def _in_comment(text: str) -> str:
    """Without stars, question marks, backslashes and line ends, nothing can end a comment."""
    return re.sub(r"[^A-Za-z0-9 _.,:;()\[\]/%^+=<>-]", "_", text[:80])


def _description(engine: Engine, shortened_plan: int | None) -> str:
    plant, graph = engine.form.plant, engine.graph
    kind = "A safety filter" if engine.options.is_filter else "A model predictive controller"
    lines = [f"{kind} for a switched linear plant, generated by switchmpc."]
    lines.append(f"Call the step every {plant.dt:g} {plant.time_unit}." if plant.dt else "Call the step once a sample.")
    for letter, labels in (
        ("estimate" if engine.design.parts.has_sensors else "x", plant.shown_labels),
        ("u", plant.inputs),
    ):
        lines += ["", *(f"{letter}[{index}]  {_in_comment(text)}" for index, text in enumerate(labels.captions))]
    if engine.design.parts.has_sensors:
        lines += ["", f"x holds the measurements, in the order of the rows of sensors. There are {plant.n_sensors}."]
        lines += [f"load_estimate[{index}]  {_in_comment(text)}" for index, text in enumerate(plant.loads.captions)]
    lines.append("")
    for mode, name in enumerate(graph.names):
        dwell, following = graph.stay_text(mode), graph.exits_text(mode)
        label = f" ({_in_comment(name)})" if name else ""
        lines.append(f"mode {mode}{label}: dwell time {dwell} steps; may be followed by {following}")
    if graph.notice:
        lines.append(f"Announce each switch {graph.notice} steps ahead, with the function that ends in _set_upcoming.")
    if any(plant.history.delays):
        lines.append(
            f"The inputs act {list(plant.input_delays)} steps late. Pass the mode of {plant.mode_delay} steps ago."
        )
    if engine.design.parts.loads is Loads.UNCOVERED:
        lines.append("The design is not certified: a result of 0 promises only the inputs' limits and rates.")
    if shortened_plan:
        lines.append(f"To fit the budget, its plans have {shortened_plan} steps. They are as safe, but may be slower.")
    early = "is an error" if engine.options.raises_on_early_switch else "is flagged"
    outside = "is softened" if engine.options.softens else "is an error"
    lines += ["", f"An early switch {early}. A state outside the domain {outside}."]
    return "/* " + "\n * ".join(lines).replace(" * \n", " *\n") + "\n */"
