"""One step of the generated C on a mirror's observer, against SciPy's sparse products.

With QEMU and Arm's gcc, it first gives the hot plate's size on a Cortex-M4.

Usage: python -m benchmarks.codegen [SIDE ...]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter_ns

import numpy as np
import scipy.sparse as sp

import bandlq
from tests.support.compiled import build
from tests.support.observers import plate_design
from tests.support.structures import mirror

STEPS, READINGS, ROUNDS = 20_000, 256, 3
ARM = "arm-none-eabi"
CORTEX_M4 = "-O2", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"
TIMER = """#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>
#include "bandlq.h"

static bandlq_state state;
static bandlq_real y[READINGS][BANDLQ_SENSORS], u[BANDLQ_ACTUATORS];
static double taken[STEPS];

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * time.tv_sec + time.tv_nsec;
}

int main(void)
{
    int worst = fread(y, sizeof y, 1, stdin) != 1;
    bandlq_init(&state);
    for (int k = 0; k < STEPS; k++) {
        const double began = now();
        worst |= bandlq_step(&state, y[k % READINGS], u);
        taken[k] = now() - began;
    }
    fwrite(taken, sizeof taken, 1, stdout);
    return worst;
}
"""


def timer(design, folder, single):
    bandlq.generate_code(design, folder, single=single)
    (folder / "timer.c").write_text(TIMER)
    sizes = f"-DSTEPS={STEPS}", f"-DREADINGS={READINGS}"
    program = build(folder / "timer", "-O2", *sizes, folder / "timer.c", folder / "bandlq.c")

    def run(y):
        given = y.astype("f4" if single else "f8").tobytes()
        return np.frombuffer(subprocess.run(program, input=given, stdout=-1, check=True).stdout)

    return run


def peers(design):
    """The linear part alone, in each of three ways to multiply it out."""
    law, own = design.controller(), design.observer
    stacked = sp.block_array([[law.A, law.B], [law.C, law.D]], format="csr")

    def four(z, e):
        return law.A @ z + law.B @ e, law.C @ z + law.D @ e

    def one(z, e):
        both = stacked @ np.concatenate([z, e])
        return both[: z.size], both[z.size :]

    def factors(z, e):
        nu = e - own.H @ z
        u, z = -(own.K @ nu) - own.F @ z, own.A @ z + own.L @ nu
        z[own.commands] = u
        return z, u

    def timed(step):
        def run(y):
            z, taken = np.zeros(own.states), np.zeros(STEPS)
            for k in range(STEPS):
                e, began = y[k % READINGS], perf_counter_ns()
                z, _ = step(z, e)
                taken[k] = perf_counter_ns() - began
            return taken

        return run

    return [timed(step) for step in (four, one, factors)]


def compare(side):
    design = bandlq.make_design(bandlq.Problem(mirror(side), Q=1e14, period=1e-6, law="observer"))
    y = 1e-8 * np.random.default_rng(0).standard_normal((READINGS, design.plant.sensors))
    with tempfile.TemporaryDirectory() as folder:
        runs = [timer(design, Path(folder, str(n)), n) for n in (False, True)] + peers(design)
        taken = np.hstack([[run(y) for run in runs] for _ in range(ROUNDS)]) / 1e3
    peer_us = np.median(taken[2:], axis=1).min()
    print(
        f"{design.plant.actuators} actuators, {design.observer.states} states: "
        f"SciPy at best {peer_us:.1f} µs"
    )
    for name, each in zip(("double", "single"), taken, strict=False):
        print(
            f"  {name}: {np.median(each):.1f} µs, {peer_us / np.median(each):.1f} times as fast; "
            f"at most {1e3 / each.mean():.0f} kHz; p99.9 {np.percentile(each, 99.9):.0f} µs",
            flush=True,
        )
    return np.median(taken[0]) > peer_us


def board(law):
    """The sizes that the commands of docs/reference/c.md give."""
    with tempfile.TemporaryDirectory() as name:
        folder = bandlq.generate_code(plate_design(law), name, single=True).folders[""]
        sizes = []
        for source in ("bandlq.c", "bandlq_targets.c"):
            built = build(folder / "o", *CORTEX_M4, "-c", folder / source, compiler=f"{ARM}-gcc")
            sizes.append(subprocess.check_output([f"{ARM}-size", built], text=True).split()[6])
        start = "-nostdlib", "-DBANDLQ_NO_MAIN", "-I", folder, "-T", *folder.glob("check/*/*.ld")
        sources = *folder.glob("*.c"), *folder.glob("check/**/*.c"), "-lgcc"
        program = build(folder / "elf", *CORTEX_M4, *start, *sources, compiler=f"{ARM}-gcc")
        qemu = "qemu-system-arm", "-M", "mps2-an386", "-nographic", "-semihosting", "-kernel"
        print(f"Hot plate, {law}: the law takes {sizes[0]} bytes, and set points {sizes[1]}.")
        subprocess.run([*qemu, program], stdin=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    for each in ("static", "observer") if shutil.which("qemu-system-arm") else ():
        board(each)
    sys.exit(any([compare(int(side)) for side in sys.argv[1:] or (11, 17, 25)]))  # noqa: C419
