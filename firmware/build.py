"""Cross-compile designs for a Cortex-M7, run their examples under QEMU, and report flash, RAM and stack.

With no argument it takes the two-mode plant and the quadcopter. Otherwise, give problem files or saved designs.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import switchmpc
from switchmpc_demos.plants import two_mode
from switchmpc_demos.real import FILES

HERE = Path(__file__).parent
GCC = [
    "arm-none-eabi-gcc",
    "-mcpu=cortex-m7",
    "-mthumb",
    "-mfpu=fpv5-d16",
    "-mfloat-abi=hard",
    "-O2",
    "-fno-math-errno",
]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
QEMU = ["qemu-system-arm", "-machine", "mps2-an500", "-nographic", "-monitor", "none", "-semihosting", "-kernel"]
PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def measured(name, mpc, precision):
    folder = HERE.parent / "build" / "firmware" / f"{name}-{precision}"
    _, source, example = mpc.to_c(folder, precision=precision)
    part, image = folder / "mpc.o", folder / "example.elf"
    run(*GCC, *STRICT, "-c", source, "-o", part)
    linking = ("--specs=rdimon.specs", "-T", HERE / "board.ld", "-Wl,--wrap=mpc_step", "-lm")
    run(*GCC, f"-I{folder}", HERE / "startup.c", example, part, *linking, "-o", image)
    output = run(*QEMU, image)
    flash = int(run("arm-none-eabi-size", part).splitlines()[1].split()[0])
    state, stack = map(int, re.search(r"state (\d+) stack (\d+)", output).groups())
    return [name, precision, *(round(size / 1000, 1) for size in (flash, state, stack)), output.splitlines()[0]]


def main():
    if not (shutil.which(GCC[0]) and shutil.which(QEMU[0])):
        sys.exit(f"This needs {GCC[0]} and {QEMU[0]}. On Debian: apt-get install {PACKAGES}")
    designs = {Path(path).stem: switchmpc.load(path) for path in sys.argv[1:]} or {
        "two_mode": switchmpc.MaximalDomainMPC(two_mode()),
        "quadcopter": switchmpc.load(FILES["quadcopter"]),
    }
    rows = [measured(name, mpc, precision) for name, mpc in designs.items() for precision in ("double", "single")]
    heading = ["design", "precision", "flash [kB]", "RAM [kB]", "stack [kB]", "self-check under QEMU"]
    print(switchmpc.Table([heading, *rows], "On a Cortex-M7", "Flash is the generated source's, and RAM its state."))


if __name__ == "__main__":
    main()
