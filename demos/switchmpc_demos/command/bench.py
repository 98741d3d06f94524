"""switchmpc bench."""

import os
import platform
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from switchmpc import Table

from ..benchmarks import gain_errors, generated_c, outages, preview, real, scaling, sensors, sets, steps
from ..studio import Studio
from .output import emit, json_option

_PARTS = (
    "real",
    "sensors",
    "gains",
    "sensed-gains",
    "outages",
    "preview",
    "c",
    "algorithm1",
    "steps",
    "shares",
    "exact",
    "implicit",
    "sizes",
    "length",
)


@click.command()
@click.option("--only", multiple=True, type=click.Choice(_PARTS), help="Run this part; may be repeated.")
@click.option("--quick", is_flag=True, help="Small sizes and few repeats, to see that it runs.")
@click.option(
    "--cap",
    type=click.FloatRange(0, 86_400, min_open=True),
    help="Seconds for the polytope version, and for each implicit design.",
)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Also write the tables to this folder.")
@json_option
def bench(only: tuple[str, ...], quick: bool, cap: float | None, out: Path | None) -> None:
    """Measure speed and scale against peers. The whole run takes about half an hour.

    The peers come with the 'bench' extra.
    """
    parts: dict[str, Callable[[bool], Table]] = {
        "real": real.real_plants,
        "sensors": sensors.sensed_plants,
        "gains": gain_errors.with_the_state,
        "sensed-gains": gain_errors.from_sensors,
        "outages": outages.outages,
        "preview": preview.previews,
        "c": generated_c.generated_c,
        "algorithm1": partial(sets.algorithm_one, cap=cap),
        "steps": steps.steps,
        "shares": sets.domain_shares,
        "exact": sets.exact_sets,
        "implicit": partial(sets.implicit_sets, cap=cap),
        "sizes": scaling.sizes,
        "length": scaling.run_length,
    }
    as_json = click.get_current_context().meta["json"]
    results = {}
    for name in only or _PARTS:
        table = parts[name](quick)
        results[name] = [dict(zip(map(str, table.rows[0]), row, strict=True)) for row in table.rows[1:]]
        if out is not None:
            Studio(out, quiet=True).table(name, table)
        if not as_json:
            click.echo(f"{table}\n")
    machine = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    emit({"machine": machine, **results}, machine)
