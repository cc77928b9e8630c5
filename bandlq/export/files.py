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
    """Write a run as CSV, or a field as VTK, as the command `bandlq export` does.

    Parameters
    ----------
    folder : str or path-like
        The folder of a run, from `run_hil`, or of a design, from `save_design`.
    file : str or path-like
        The file to write. Its suffix chooses what it holds.

        - ".csv" has a row for each step of a run, with the time, the latency, and the columns
          `y:NAME` and `u:NAME` for each sensor and actuator.
        - ".vtu" and ".vtk" have the last field of a run, or the steady field of a design.
        - ".pvd" has a run's fields in time, for ParaView. Its frames go into the folder
          `STEM-frames` beside it.
    design : str or path-like, optional
        The folder of the run's design, which a field needs. By default it is looked for in and
        beside the run.
    overwrite : bool, default False
        Whether an existing file may be replaced.

    Returns
    -------
    list of pathlib.Path
        The files that were written: `file` first, and then any frames.

    Raises
    ------
    InputError
        If the suffix is unknown, the folder holds nothing of that kind to export, or the run's
        design is not found. Also if the file exists without `overwrite`, or cannot be written.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((3, 3)), setpoint=1.0))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bandlq.save_design(design, folder)
    ...     [path.name for path in bandlq.export_results(folder, f"{folder}/steady.vtu")]
    ['steady.vtu']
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
