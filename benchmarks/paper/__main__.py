"""Section 5 of Haber and Verhaegen (arXiv:1801.05194), on a similar domain."""

import argparse
import json
import sys
from pathlib import Path

from benchmarks.paper import by_size, figures, one_mesh, tables


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="default: out/paper")
    parser.add_argument(
        "--meshes", type=int, choices=range(1, 5), default=4, help="run only the smallest so many"
    )
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)

    study = one_mesh.study(min(1, options.meshes - 1))
    figures.draw_patterns(study, options.out / "patterns.png")
    figures.draw_convergence(study, options.out / "convergence.png")
    results = {"meshes": []}
    for refinements in range(options.meshes):
        results["meshes"].append(by_size.measure_mesh(refinements))
    if options.meshes == 4:
        results["large step"] = by_size.measure_large_step()
    (options.out / "sizes.json").write_text(json.dumps(results, indent=2) + "\n")
    figures.draw_sizes(results["meshes"], options.out / "sizes.png")

    text = tables.report(study, results)
    (options.out / "tables.md").write_text(text, encoding="utf-8")
    print(f"{text}\nThe tables and figures are in {options.out}.")
    return int(not all(found <= limit for _, found, limit in tables.targets(results)))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
