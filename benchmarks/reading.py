"""Reading large and hostile files, against scipy.io.mmread: python -m benchmarks.reading [FORM...]

Ten million entries in each form are timed in turn with mmread on the Matrix Market file.
"""

import gzip
import io
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import bandlq

ROWS, OFFSETS, ROUNDS = 1_000_000, (0, 1, -1, 2, -2, 3, 1000, -1000, 1001, -1001), 3
FORMS = ("market", "triplets", "padded", "nodes", "refusals")
# The peak comes from /proc, because getrusage would count the parent's memory too.
REFUSE = """
import re, sys, time
from bandlq import InputError, read_matrix
start = time.perf_counter()
try:
    read_matrix(sys.argv[1])
except InputError as error:
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    print(f"{time.perf_counter() - start:.2f} s, {peak / 1e6:.0f} MB: {str(error).split(': ')[-1]}")
else:
    sys.exit("It was read.")
"""
# A first call, which also loads the compiled scanner from its cache.
FIRST = """
import sys, time, scipy.io
from bandlq import read_matrix
for read in (scipy.io.mmread, read_matrix):
    start = time.perf_counter()
    read(sys.argv[1])
    print(time.perf_counter() - start)
"""


def seconds(function, path):
    start = time.perf_counter()
    function(path)
    return time.perf_counter() - start


def large(folder, forms):
    rng = np.random.default_rng(0)
    diagonals = [rng.standard_normal(ROWS - abs(offset)) for offset in OFFSETS]
    matrix = sp.diags_array(diagonals, offsets=OFFSETS).tocsc()
    market = folder / "market.mtx"
    scipy.io.mmwrite(market, matrix, precision=17)
    body = market.read_bytes().split(b"\n", 3)[3]
    for form in forms:
        path = market if form == "market" else folder / form
        if form != "market":
            # "nodes" is Abaqus's form, with one degree of freedom a node.
            blank = {"triplets": b" ", "padded": b"   ", "nodes": b",1, "}[form]
            path.write_bytes(body.replace(b" ", blank))
        assert (bandlq.read_matrix(path) != matrix).nnz == 0
        pairs = [
            (seconds(bandlq.read_matrix, path), seconds(scipy.io.mmread, market))
            for _ in range(ROUNDS)
        ]
        ours, theirs = np.min(pairs, axis=0)
        print(f"{form}: {ours:.2f} s, mmread {theirs:.2f} s, ratio {ours / theirs:.2f}", flush=True)
    runs = [subprocess.check_output([sys.executable, "-c", FIRST, market]) for _ in range(ROUNDS)]
    theirs, ours = np.min([list(map(float, run.split())) for run in runs], axis=0)
    print(f"first call: {ours:.2f} s, mmread {theirs:.2f} s, ratio {ours / theirs:.2f}")


def refusals(folder):
    banner = b"%%MatrixMarket matrix coordinate real general\n"
    (folder / "claims 1e12 entries").write_bytes(banner + b"9 9 1000000000000\n1 1 1\n")
    (folder / "gzip of 32 GiB").write_bytes(
        gzip.compress(banner) + gzip.compress(bytes(2**25)) * 1024
    )
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (2**14, 2**13 + 2**10)}
    np.lib.format.write_array_header_1_0(header, shape)
    with (
        zipfile.ZipFile(folder / "npz of 1.1 GiB", "w", zipfile.ZIP_DEFLATED, True, 1) as archive,
        archive.open("A.npy", "w") as member,
    ):
        member.write(header.getvalue())
        for _ in range(72):
            member.write(bytes(2**24))
    for name in ("claims 1e12 entries", "gzip of 32 GiB", "npz of 1.1 GiB"):
        print(f"{name}: ", end="", flush=True)
        subprocess.run([sys.executable, "-c", REFUSE, folder / name], check=True)


def main() -> None:
    forms = sys.argv[1:] or FORMS
    with tempfile.TemporaryDirectory() as folder:
        if timed := [form for form in forms if form != "refusals"]:
            large(Path(folder), timed)
        if "refusals" in forms:
            refusals(Path(folder))


if __name__ == "__main__":
    main()
