"""The command's entry point."""

import sys
from typing import Any

import click

from switchmpc import SwitchMPCError, __version__
from switchmpc_solvers import DEFAULT_SOLVER, available_solvers

from .bench import bench
from .demo import demo
from .export import export
from .output import emit, json_option, reporting_warnings
from .plant import check, design
from .simulate import simulate

# Scripts compare these names, so a finer kind of error is reported as the one that it derives from.
_ERROR_TYPES = {
    *("ModelError", "DesignError", "DisturbanceTooLargeError", "TimeLimitError", "InfeasibleError", "DwellTimeError"),
    *("SolverError", "SwitchMPCError", "OSError", "MemoryError"),
}


class _Group(click.Group):
    """Turns each expected failure into one message and exit status 1."""

    def invoke(self, context: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")  # a name must not crash a narrow console
        try:
            with reporting_warnings(context):
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except (SwitchMPCError, OSError, MemoryError) as error:
            if context.meta.get("json"):
                public = (each.__name__ for each in type(error).__mro__ if each.__name__ in _ERROR_TYPES)
                emit({"ok": False, "error": {"type": next(public), "message": str(error)}}, "")
            raise click.ClickException(str(error) or "out of memory") from error


@click.group(
    cls=_Group,
    commands=[check, design, simulate, export, demo, bench],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="switchmpc")
def main() -> None:
    """Model predictive control of constrained switched linear systems."""


@main.command()
@json_option
def solvers() -> None:
    """List the installed QP solvers."""
    names = available_solvers()
    lines = (f"{name} (default)" if name == DEFAULT_SOLVER else name for name in names)
    emit({"solvers": names, "default": DEFAULT_SOLVER}, "\n".join(lines))
