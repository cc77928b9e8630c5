"""Export a run or a design to the format that a file's suffix names."""

import os
import re
from pathlib import Path

from bandlq.export.sources import Run, design_of, open_run
from bandlq.export.table import write_csv
from bandlq_design.folder import load_design
from bandlq_model.errors import InputError, writing
from bandlq_model.files.output_folder import staging
from bandlq_model.files.source import as_path

PathLike = str | os.PathLike[str]
_FRAME = re.compile(r"step-\d+\.vtu")


def export_results(
    folder: PathLike, file: PathLike, *, design: PathLike | None = None, overwrite: bool = False
) -> list[Path]:
    """Write a run's trace (.csv), its last field (.vtu, .vtk) or its fields in time (.pvd).

    Of a design folder, it writes the steady field. `design` is the folder of the run's design,
    where the run has no copy of it. Gives the files that were written.
    """
    folder, path = as_path(folder), as_path(file)
    kind, given = path.suffix.lower(), None if design is None else as_path(design)
    if kind not in (".csv", ".vtu", ".vtk", ".pvd"):
        raise InputError(f"{path} must end in .csv, .vtu, .vtk or .pvd.")
    run, frames = open_run(folder), path.with_name(f"{path.stem}-frames")
    if run is None and kind in (".csv", ".pvd"):
        raise InputError(f"{folder} holds a design, which has no steps. Export it as .vtu or .vtk.")
    for target in (path, frames) if kind == ".pvd" else (path,):
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{target} exists. Choose another name, or use --overwrite.")
    with writing(path), staging(path.parent) as stage:
        if run and kind == ".csv":
            write_csv(run, stage / path.name)
        else:
            _write_fields(run, folder, given, stage / path.name, stage / frames.name)
        written = []
        if kind == ".pvd":
            frames.mkdir(exist_ok=True)
            written = [new.replace(frames / new.name) for new in sorted(stage.glob("*/*.vtu"))]
            for old in set(frames.iterdir()).difference(written):
                if _FRAME.fullmatch(old.name):
                    old.unlink()
        return [(stage / path.name).replace(path), *written]


def _write_fields(
    run: Run | None, folder: Path, given: Path | None, path: Path, frames: Path
) -> None:
    from bandlq.export.fields import FieldWriter, write_collection  # meshio is slow to import

    writer = FieldWriter(load_design(folder) if run is None else design_of(run, given))
    if run is None:
        writer.write(path)
        return
    trace = run.trace
    u = trace.u if trace.u_applied is None else trace.u_applied
    if path.suffix.lower() != ".pvd":
        writer.write(path, trace.x_end, u[-1])
        return
    states = {}
    if trace.x_steps is not None and trace.x is not None:
        states = dict(zip(trace.x_steps.tolist(), trace.x, strict=True))
    frames.mkdir()
    times = {}
    for step, x in (states | {trace.t.size - 1: trace.x_end}).items():
        name = f"step-{step:0{len(str(trace.t.size))}}.vtu"
        writer.write(frames / name, x, u[step])
        times[f"{frames.name}/{name}"] = float(trace.t[step])
    write_collection(path, times)
