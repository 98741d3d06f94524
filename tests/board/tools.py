"""The cross compiler and the emulator."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parents[1] / "build" / "firmware"
GCC, QEMU = "arm-none-eabi-gcc", "qemu-system-arm"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]


def missing_tools():
    if shutil.which(GCC) and shutil.which(QEMU):
        return None
    return f"This needs {GCC} and {QEMU}. On Debian: apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi {QEMU}"


def run(*command, folder):
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


class Core(NamedTuple):
    cpu: str
    fpu: str
    machine: str

    @property
    def gcc(self):
        return [GCC, f"-mcpu={self.cpu}", "-mthumb", f"-mfpu={self.fpu}", "-mfloat-abi=hard", "-O2"]

    def flash_of(self, source, folder):
        """It leaves the object file in the folder."""
        run(*self.gcc, *STRICT, "-c", source, folder=folder)
        return int(run("arm-none-eabi-size", Path(source).with_suffix(".o"), folder=folder).splitlines()[1].split()[0])

    def printed_by(self, *arguments, folder):
        """Build a program, run it, and return its table of integers."""
        board = HERE / "startup.c", "-T", HERE / "board.ld", "--specs=rdimon.specs", "-I.", f"-I{HERE}"
        run(*self.gcc, *board, *arguments, "-lm", "-o", "program.elf", folder=folder)
        options = "-machine", self.machine, "-nographic", "-monitor", "none", "-semihosting", "-icount", "shift=0"
        return np.loadtxt(run(QEMU, *options, "-kernel", "program.elf", folder=folder).splitlines(), dtype=int)


CORTEX_M7 = Core("cortex-m7", "fpv5-d16", "mps2-an500")
CORTEX_M4F = Core("cortex-m4", "fpv4-sp-d16", "mps2-an386")
