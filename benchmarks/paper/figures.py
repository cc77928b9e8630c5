"""The paper's figures, drawn from the measurements."""

from pathlib import Path

import numpy as np
import scipy.linalg as la
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse.csgraph import reverse_cuthill_mckee

from benchmarks.paper.one_mesh import NODES, Study, fill
from tests.support.oracle import array, relative_error

_DPI = 90
_COLOURS = {
    "Method 1": "C0",
    "Method 1, preconditioned": "C9",
    "Method 2": "C1",
    "Galerkin": "C2",
    "Default": "C2",
    "Dense": "black",
}
_PAPERS_ERRORS = {"Method 1": (4.4e-4, 0.02, 0.28), "Method 2": (0.16, 0.15, 0.8)}


def draw_patterns(study: Study, path: Path) -> None:
    plant = study.plant
    figure = Figure((13, 9.6), layout="constrained")
    figure.suptitle(f"{plant.states} states, in reverse Cuthill-McKee order")
    axes = iter(figure.subplots(3, 4).flat)
    states = reverse_cuthill_mckee(plant.E.copy(), symmetric_mode=True)
    inputs, outputs = (np.argsort(array(M)[:, states].argmax(axis=1)) for M in (plant.B.T, plant.C))

    def spy(title: str, matrix, rows=states) -> None:
        ax = next(axes)
        ax.imshow(array(matrix)[rows][:, states] != 0, cmap="Greys", aspect="auto")
        ax.set_title(f"{title}: {fill(matrix):.1%} full")

    def shade(title: str, matrix: np.ndarray, rows=states) -> None:
        ax, size = next(axes), np.maximum(abs(matrix[rows][:, states]) / abs(matrix).max(), 1e-6)
        figure.colorbar(ax.imshow(size, norm=LogNorm(1e-6, 1), cmap="Blues", aspect="auto"))
        ax.set_title(f"{title}, over its largest")

    ax = next(axes)
    ax.triplot(*plant.mesh.points.T, plant.mesh.triangles, color="0.5", linewidth=0.4)
    ax.plot(*(plant.B.T @ plant.mesh.points).T, ".", color="C3", markersize=2.5)
    ax.set(title="Free nodes; actuators in red", aspect="equal")
    for title, matrix in (
        ("A", plant.A[states]),
        ("B", plant.B.T[inputs]),
        ("C", plant.C[outputs]),
    ):
        ax = next(axes)
        ax.spy(matrix[:, states].T if title == "B" else matrix[:, states], ms=0.6, c="k")
        ax.set(title=title, aspect="auto")
        ax.xaxis.tick_bottom()
    shade("Exact first Z₁", study.first_Z)
    shade("Exact Riccati Z", study.Z)
    for w in (0, 1):
        spy(f"Pattern, w = {w}", study.method_1[w].Z)
    shade("Exact F", study.F, inputs)
    for w in (0, 1, 2):
        spy(f"F, w = {w}", study.runs[w].F, inputs)
    for ax in figure.axes[1:12]:
        ax.xaxis.set_major_locator(MaxNLocator(5))
    figure.savefig(path, dpi=_DPI)


def draw_convergence(study: Study, path: Path) -> None:
    figure = Figure((13, 7.4), layout="constrained")
    figure.suptitle(f"{study.plant.states} states")
    (first, newton, loop), (guess, descent, sensors) = figure.subplots(2, 3)

    for w, found in study.method_1.items():
        point = 100 * fill(found.Z), relative_error(found.Z, study.first_Z)
        first.semilogy(*point, "o", label=f"w = {w}")
    _label(first, "Method 1 on the first equation", "Fill of Z (%)", "Error in Z₁")
    for w, run in study.runs.items():
        newton.semilogy(run.residuals, "o-", label=f"w = {w}")
    newton.xaxis.set_major_locator(MaxNLocator(integer=True))
    _label(newton, "Algorithm 1 with Method 1", "Newton step", "Riccati residual")
    for k2, errors in study.guess_errors.items():
        guess.plot(NODES, errors, "o-", label=f"k₂ = {k2}")
    guess.set_ylim(bottom=0)
    _label(guess, "Method 2's guess, p = 30", "q", "Error in Z₁")
    for w, found in study.method_2.items():
        descent.semilogy(np.square(found.history), label=f"w = {w}")
    _label(descent, "Gradient projection", "Iteration", "J / ‖P‖²")

    styles = {
        "Exact": {"color": "0.75", "linewidth": 4},
        "Method 1, w = 0": {"color": "C0", "linestyle": "--"},
        "Default": {"color": "C2", "linestyle": ":"},
        "No control": {"color": "C3", "linewidth": 1},
    }
    start = study.outputs["Exact"][0]
    shown = np.argsort(start)[[start.size // 10, -start.size // 10]]
    for name, style in styles.items():
        errors = study.outputs[name]
        loop.semilogy(study.times, la.norm(errors, axis=1) / la.norm(start), label=name, **style)
        sensors.plot(study.times, (errors - start)[:, shown], **style)[0].set_label(name)
    _label(loop, "Closed loop", "Time", "Tracking error")
    _label(sensors, "Two of the sensors", "Time", "y")
    figure.savefig(path, dpi=_DPI)


def draw_sizes(meshes: list[dict], path: Path) -> None:
    figure = Figure((13, 9), layout="constrained")
    rows = figure.subplots(2, 3)
    states = [mesh["states"] for mesh in meshes]
    for axes, part, title in zip(
        rows, ("lyapunov", "riccati"), ("First Lyapunov equation", "Riccati equation"), strict=True
    ):
        quantities = {"error": "Error in Z", "seconds": "Time (s)", "gigabytes": "Peak memory (GB)"}
        for ax, (key, label) in zip(axes, quantities.items(), strict=True):
            for name, colour in _COLOURS.items():
                values = [mesh[part].get(name, {}).get(key, np.nan) for mesh in meshes]
                twin = key == "error" and name == "Method 1, preconditioned"
                if np.isfinite(values).any() and not twin:
                    marker = "x" if name == "Method 2" else "o"
                    ax.loglog(states, values, marker=marker, color=colour, label=name)
            if key == "error" and part == "lyapunov":
                _add_papers_errors(ax, meshes[:3])
            shown = states[:3] if key == "error" else states
            ax.set_xticks(shown, [f"{n:,}" for n in shown])
            ax.set_xticks([], minor=True)
            _label(ax, title, "States", label)
            ax.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.18))
    figure.savefig(path, dpi=_DPI)


def _add_papers_errors(ax: Axes, meshes: list[dict]) -> None:
    states = [mesh["states"] for mesh in meshes]
    scaled = [mesh["first guess"]["scaled"]["error"] for mesh in meshes]
    ax.loglog(states, scaled, "o-", color="C4", label="Method 1, Z₀ scaled to E")
    for name, errors in _PAPERS_ERRORS.items():
        style = {"color": _COLOURS[name], "fillstyle": "none"}
        ax.loglog(states, errors[: len(states)], "s:", label=f"{name}, paper", **style)


def _label(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set(title=title, xlabel=x, ylabel=y)
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
