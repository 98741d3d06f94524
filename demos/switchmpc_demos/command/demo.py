"""switchmpc demo."""

from difflib import get_close_matches
from pathlib import Path

import click
from tqdm import tqdm

from switchmpc_solvers import BackendError, get_solver

from .. import catalogue
from ..studio import Studio
from .output import format_option, out_option, solver_option, use_no_display


@click.command()
@click.argument("name")
@out_option
@solver_option
@format_option
@click.option("--show", is_flag=True, help="Also open the pictures in windows.")
@click.option(
    "--repeats",
    type=click.IntRange(1, 1000),
    default=Studio.repeats,
    show_default=True,
    help="Timed designs in table3.",
)
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    default=Studio.time_limit,
    show_default=True,
    help="Seconds for a design in table3.",
)
def demo(
    name: str, out: Path, solver: str | None, picture_format: str, show: bool, repeats: int, time_limit: float
) -> None:
    """Run the demo NAME. 'list' names them, and 'all' recomputes the whole paper."""
    if not show:
        use_no_display()
    if name == "list":
        for each in catalogue.NAMES:
            click.echo(f"{each:14}{catalogue.demo(each).__doc__}")
        click.echo(f"{'all':14}The whole paper: fig01 to fig12, table1 to table6, and claims.")
        return
    if name != "all" and name not in catalogue.NAMES:
        hint = "".join(f"did you mean {each!r}? " for each in get_close_matches(name, catalogue.NAMES, n=1))
        raise click.UsageError(f"unknown demo {name!r}; {hint}'switchmpc demo list' names them all")
    try:
        get_solver(solver)
    except BackendError as error:
        raise click.BadParameter(str(error), param_hint="--solver") from error
    studio = Studio(out, solver, picture_format, show, repeats, time_limit, quiet=name == "all")
    if name == "all":
        # The bar shows on a terminal alone, so a log gets a line a demo.
        for each in tqdm(catalogue.PAPER, unit=" demo", disable=None, leave=False):
            tqdm.write(f"{each:8}{catalogue.demo(each).__doc__}")
            catalogue.demo(each).main(studio)
        click.echo(f"Wrote {len(studio.written)} files to {out}. Where we differ from the paper: {out / 'claims.md'}")
    else:
        catalogue.demo(name).main(studio)
        click.echo(f"Wrote {', '.join(map(str, studio.written))}")
    if show:
        import matplotlib.pyplot as plt

        plt.show()
