"""The generated code, built with the machine's compiler."""

from __future__ import annotations

import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import SolverError
from .sources import Sources, filled

_AS_A_LIBRARY = ("-O2", "-ffp-contract=off", "-shared", "-fPIC")
_LIBRARY = "mpc.dll" if os.name == "nt" else "mpc.so"


def _words_of(variable: str) -> list[str]:
    try:
        # Backslashes are part of a path here, and escape nothing.
        return shlex.split(os.environ.get(variable, "").replace("\\", "\\\\"))
    except ValueError as error:
        raise SolverError(f"the variable {variable} cannot be read as a command line: {error}") from None


def compiler() -> list[str]:
    named = os.environ.get("CC", "").strip()
    words = [named] if shutil.which(named) else _words_of("CC")
    for command in [words] if words else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    missing = f"CC names '{words[0]}', which was not found" if words else "none of cc, gcc and clang was found"
    raise SolverError(f"compile() needs a C compiler, and {missing}; install one, or name it in the variable CC")


@contextmanager
def _built(texts: dict[str, str], arguments: Sequence[str], product: str) -> Iterator[str]:
    """The path of the product. A failure to load or run it is laid at the compiler's door."""
    command = compiler()
    command[0] = os.path.abspath(shutil.which(command[0]) or command[0])
    hint = "If it is a cross compiler, set CC to one for this machine; to_c() writes the code for the target"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in texts.items():
            Path(folder, name).write_text(text)
        try:
            whole = [*command, *arguments, *_words_of("CFLAGS"), "-o", product, "-lm"]
            done = subprocess.run(whole, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
            if done.returncode:
                raise SolverError(f"{command[0]} could not build the generated code. {hint}:\n{done.stderr[-2000:]}")
            yield os.path.join(folder, product)
        except OSError as error:
            raise SolverError(f"what {command[0]} builds does not run on this machine ({error}). {hint}") from error


def built_library(sources: Sources) -> Any:
    texts = sources.named("mpc", bridge=filled("bridge.c"))
    with _built(texts, [*_AS_A_LIBRARY, "mpc_bridge.c"], _LIBRARY) as path:
        return ctypes.CDLL(path)


def library_bytes(texts: dict[str, str], arguments: Sequence[str]) -> bytes:
    with _built(texts, [*_AS_A_LIBRARY, *arguments], _LIBRARY) as path:
        ctypes.CDLL(path)  # it is for this machine, so it has to load here
        return Path(path).read_bytes()


def example_failure(texts: dict[str, str]) -> str:
    """What the example prints if it fails, or else nothing."""
    with _built(texts, ["-ffp-contract=off", *(name for name in texts if name.endswith(".c"))], "example.exe") as path:
        done = subprocess.run([path], capture_output=True, text=True, errors="replace", check=False)
    return (done.stdout.strip() or "it crashes") if done.returncode else ""
