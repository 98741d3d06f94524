"""Options and output that the commands share."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import Any

import click

from switchmpc import DesignWarning


def _remember_json(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.meta["json"] = value


json_option = click.option(
    "--json", is_flag=True, expose_value=False, callback=_remember_json, help="Print JSON, for scripts."
)
solver_option = click.option("--solver", metavar="NAME", help="The QP solver; see 'switchmpc solvers'.")
format_option = click.option(
    "--format",
    "picture_format",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    default="png",
    show_default=True,
    help="The format of pictures.",
)
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="out",
    show_default=True,
    help="The folder to write to.",
)


@contextmanager
def reporting_warnings(context: click.Context) -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        shown = context.meta.setdefault("warnings", [])
        if str(message) not in shown:
            shown.append(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DesignWarning)
        warnings.showwarning = show
        yield


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get("json"))


def emit(data: dict[str, Any], text: str) -> None:
    shown = click.get_current_context().meta.get("warnings", [])
    click.echo(json.dumps(_strict({**data, "warnings": shown}), indent=2) if wants_json() else text)


def _strict(value: Any) -> Any:
    """JSON has no infinity, so that becomes null."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def use_no_display() -> None:
    import matplotlib

    matplotlib.use("agg")
