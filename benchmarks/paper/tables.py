"""The paper's figures beside the measured ones, as Markdown."""

from collections.abc import Callable, Iterable

import numpy as np

from benchmarks.paper.by_size import LYAPUNOV, PAPERS_FILL
from benchmarks.paper.one_mesh import NODES, WIDTHS, Study, fill
from tests.support.oracle import relative_error


def number(value: float) -> str:
    """Two digits, or all those before the point."""
    if abs(value) >= 10:
        return f"{value:,.0f}"
    return f"{value:.1e}".replace("e-0", "e-") if abs(value) < 1e-3 else f"{value:#.2g}"


def percent(value: float) -> str:
    return f"{value:.1%}"


def targets(results: dict) -> list[tuple[str, float, float]]:
    """What was measured, and its upper limit."""
    meshes, found = results["meshes"], []
    if len(meshes) > 2:
        default = meshes[2]["riccati"]["Default"]
        found.append(("Default method at 3,687 states: error in Z", default["error"], 0.02))
        found.append(("Its fill, in percent", 100 * default["fill"], 100 * PAPERS_FILL[2]))
    if len(meshes) > 3:
        whole, step = meshes[3]["riccati"]["Method 1"], results["large step"]
        found.append(("Method 1 at 15,379 states, all Newton steps: GB", whole["gigabytes"], 2))
        what = (
            f"{step['states']:,} states ({step['iterations']} iterations, {step['seconds']:.0f} s)"
        )
        found.append((f"A Newton step of Method 2 at {what}: GB", step["gigabytes"], 16))
    return found


def report(study: Study, results: dict) -> str:
    limits = [[name, number(found), f"{limit:g}"] for name, found, limit in targets(results)]
    parts = [*_by_size(results["meshes"]), *_one_mesh(study)]
    return "\n".join(
        [*parts, _table("Targets", ["Measured", "At most"], limits)] if limits else parts
    )


def _by_size(meshes: list[dict]) -> list[str]:
    sizes = [f"{mesh['states']:,}" for mesh in meshes]

    def row(label: str, part: str, name: str, show: Callable[[dict], str]) -> list[str]:
        entries = (mesh.get(part, {}).get(name) for mesh in meshes)
        return [label, *(show(entry) if entry else "" for entry in entries)]

    def error(entry: dict) -> str:
        return number(entry["error"]) if "error" in entry else ""

    def cost(entry: dict) -> str:
        return f"{number(entry['seconds'])} s, {number(entry['gigabytes'])} GB"

    def iterations(entry: dict) -> str:
        return f"{entry['iterations']:,}" + ("" if entry["converged"] else ", not converged")

    def on_hops(entry: dict) -> str:
        return f"{entry['hops']} hops, {percent(entry['fill'])}"

    first = [
        ["Fill, paper", *map(percent, PAPERS_FILL)],
        row("Fill, here", "lyapunov", "Method 1", lambda entry: percent(entry["fill"])),
        ["Error of Method 1, paper", "4.4e-4", "0.02", "0.28"],
        row("Error of Method 1, here", "lyapunov", "Method 1", error),
        ["Error of Method 2, paper", "0.16", "0.15", "0.8"],
        row("Error of Method 2, here", "lyapunov", "Method 2", error),
        row("Error of Galerkin", "lyapunov", "Galerkin", error),
    ]
    guesses = [
        row(f"{label}: {what}", "first guess", name, lambda entry, key=key: number(entry[key]))
        for name, label in (("printed", "Z₀ = 10 I"), ("scaled", "Z₀ = I / mean(Eᵢᵢ)"))
        for key, what in (
            ("gain", "mean gain on a node"),
            ("outside", "share of the exact Z₁ off the pattern"),
            ("error", "error of Method 1"),
        )
    ]
    riccati = [
        row("Algorithm 1 with Method 1", "riccati", "Method 1", error),
        row("Algorithm 1 with Method 2", "riccati", "Method 2", error),
        row("Default", "riccati", "Default", error),
        row("Its pattern", "riccati", "Default", on_hops),
        row("Default, as wide as the paper's fill allows", "riccati", "Default, widest", error),
        row("Its pattern", "riccati", "Default, widest", on_hops),
    ]
    costs = [
        *(row(f"Lyapunov: {name}", "lyapunov", name, cost) for name in [*LYAPUNOV, "Dense"]),
        *(
            row(f"Riccati: {name}", "riccati", name, cost)
            for name in ("Method 1", "Method 2", "Default", "Dense")
        ),
    ]
    return [
        _table("First Lyapunov equation, w = 1", sizes, first),
        _table("First guess", sizes, guesses),
        _table("Error in the Riccati solution", sizes, riccati),
        _table("Iterations", sizes, [row(name, "lyapunov", name, iterations) for name in LYAPUNOV]),
        _table("Time and memory", sizes, costs),
    ]


def _one_mesh(study: Study) -> list[str]:
    def errors(solutions: dict) -> Iterable[str]:
        return (number(relative_error(found.Z, study.first_Z)) for found in solutions.values())

    runs, states = study.runs.values(), f"{study.plant.states} states"
    by_w = [
        ["Fill of F, paper", "5.7%", "13.0%", "21.4%", "31.3%"],
        ["Fill of F, here", *(percent(fill(run.F)) for run in runs)],
        ["Newton's last residual", *(number(run.residuals[-1]) for run in runs)],
        [
            "Error in the Riccati solution",
            *(number(relative_error(run.Z, study.Z)) for run in runs),
        ],
        ["First equation: error of Method 1", *errors(study.method_1)],
        ["Error of Method 2 with p = 30, paper", "0.32", "0.26", "0.25"],
        ["Error of Method 2 with p = 30, here", *errors(study.method_2)],
    ]
    exact = study.outputs["Exact"]
    loops = [
        [name, f"{100 * gap:.2g}%", number(abs(study.outputs[name] - exact).max())]
        for name, gap in study.gaps.items()
        if name != "Exact"
    ]
    conditions = [
        ["Paper", "142", "18", "166"],
        *([f"Here, {name} masses", *map(number, each)] for name, each in study.conditions.items()),
    ]
    graded = [[name, number(error), f"{count:,}"] for name, (error, count) in study.graded.items()]
    pieces = [
        ["Fill of ℰ, k₁ = 3", "3.1%", percent(fill(study.inverse.matrix))],
        ["‖I − Eℰ‖", "0.73", number(study.inverse.error)],
        ["Fill of the exponential, k₂ = 1", "4.7%", percent(study.exponential_fill)],
        ["Fill of the guess", "29%", percent(study.guess_fill)],
        *(
            [
                f"Error of the guess, p = 30, q = 40, k₂ = {k2}",
                "",
                number(np.interp(40, NODES, found)),
            ]
            for k2, found in study.guess_errors.items()
        ),
    ]
    return [
        _table(states, [f"w = {w}" for w in WIDTHS], by_w),
        _table("Gain", ["Cost gap", "Largest difference in y from the exact loop"], loops),
        _table("Method 2's pieces", ["Paper", "Here"], pieces),
        _table("Condition at 168 states", ["E", "Ā", "M"], conditions),
        _table("Graded masses: method, preconditioner", ["Error", "Iterations"], graded),
    ]


def _table(title: str, heads: list[str], rows: list[list[str]]) -> str:
    width = len(heads) + 1
    lines = [f"| {' | '.join([*row, *[''] * width][:width])} |" for row in [[title, *heads], *rows]]
    return "\n".join([lines[0], "|---" * width + "|", *lines[1:], ""])
