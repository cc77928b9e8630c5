"""All of `bandlq design` on a huge plate. Usage: python -m benchmarks.million [SIDE]"""

import re
import resource
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from time import monotonic

import bandlq
from tests.support.plants import square_plate

TARGET_GB = 16
PROBLEM = '[model]\nfile = "plate.npz"\n[control]\nsetpoint = 1.0\n'


def design(folder: Path) -> Counter:
    """Run the command, and time its stages by the lines that announce them."""
    command = [sys.executable, "-m", "bandlq", "design", folder / "plate.toml", "-o", folder / "d"]
    seconds, stage, since = Counter(), "Reading the model", monotonic()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        for line in process.stderr:
            print(line, end="", file=sys.stderr)
            seconds[stage] += monotonic() - since
            stage, since = re.split(r"[\d:,]", line)[0].strip(), monotonic()
    seconds[stage] += monotonic() - since
    if process.returncode:
        sys.exit(process.returncode)
    return seconds


def main(side: int = 1000) -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bandlq.save_plant(square_plate(side), folder / "plate.npz")
        (folder / "plate.toml").write_text(PROBLEM)
        seconds = design(folder)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
        for stage, spent in seconds.items():
            print(f"{spent:7.1f} s  {stage}")
        print(f"{seconds.total():7.1f} s  in all, with {peak_gb:.1f} GB (target {TARGET_GB})")
        start = monotonic()
        K = bandlq.load_design(folder / "d").K
        print(f"{monotonic() - start:7.1f} s  to load the design")
        start, gateways = monotonic(), max(K.shape[0] // 500, 2)
        bandlq.partition(K, gateways)
        print(f"{monotonic() - start:7.1f} s  to share it among {gateways:,} gateways")
    return int(peak_gb > TARGET_GB)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
