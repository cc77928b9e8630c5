"""Export a run or a design to the format that a file's suffix names."""

import os
import re
import warnings
from pathlib import Path

from bandlq.export.sources import Run, design_of, open_run
from bandlq.export.table import write_csv
from bandlq_design.design import Design
from bandlq_design.folder import load_design
from bandlq_model.errors import InputError, InputWarning, writing
from bandlq_model.files.output_folder import staging
from bandlq_model.files.source import as_path

PathLike = str | os.PathLike[str]
_FRAME = re.compile(r"step-\d+\.vtu")


def export_results(
    folder: PathLike,
    file: PathLike,
    *,
    design: PathLike | None = None,
    overwrite: bool = False,
    safety: PathLike | None = None,
    single: bool = False,
    sources_only: bool = False,
) -> list[Path]:
    """Write a run as CSV, a field as VTK or a law as an FMU, as the command `bandlq export` does.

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
        - ".fmu" has the whole law for co-simulation, by FMI 2.0. Its first inputs are the sensors,
          and its first outputs the actuators.
    design : str or path-like, optional
        The folder of the run's design, which a field needs. By default it is looked for in and
        beside the run.
    overwrite : bool, default False
        Whether an existing file may be replaced.
    safety : str or path-like, optional
        For an FMU: a TOML file whose `[safety]` table has the rate limits, ranges and trips.
    single : bool, default False
        For an FMU: whether it computes in single precision, as `generate_code` can.
    sources_only : bool, default False
        For an FMU: whether to leave out the binary for this platform, which needs a C compiler.

    Returns
    -------
    list of pathlib.Path
        The files that were written: `file` first, and then any frames.

    Raises
    ------
    InputError
        If the suffix is unknown, the folder holds nothing of that kind to export, or the run's
        design is not found. Also if the file exists without `overwrite`, or cannot be written,
        or an FMU's binary has no compiler.
    DesignError
        With `single`, if the rounded law is unstable or its sums would stall.
    RunError
        If the compiler fails.

    Warns
    -----
    InputWarning
        Where an FMU will not do what the gateways do.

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
    if kind not in (".csv", ".vtu", ".vtk", ".pvd", ".fmu"):
        raise InputError(f"{path} must end in .csv, .vtu, .vtk, .pvd or .fmu.")
    if kind != ".fmu" and (safety is not None or single or sources_only):
        raise InputError("--safety, --single and --sources-only are for an FMU.")
    run, frames = open_run(folder), path.with_name(f"{path.stem}-frames")
    if run is None and kind in (".csv", ".pvd"):
        raise InputError(
            f"{folder} holds a design, which has no steps. Export it as .vtu, .vtk or .fmu."
        )
    for target in (path, frames) if kind == ".pvd" else (path,):
        if os.path.lexists(target) and not overwrite:
            raise InputError(f"{target} exists. Choose another name, or use --overwrite.")
    with writing(path), staging(path.parent) as stage:
        if run and kind == ".csv":
            write_csv(run, stage / path.name)
        elif kind == ".fmu":
            from bandlq.export.fmu.archive import write_fmu

            options = None if safety is None else as_path(safety), single, not sources_only
            for doubt in write_fmu(_design(run, folder, given), stage / path.name, *options):
                warnings.warn(doubt, InputWarning, stacklevel=2)
        else:
            _write_fields(run, _design(run, folder, given), stage / path.name, stage / frames.name)
        written = []
        if kind == ".pvd":
            frames.mkdir(exist_ok=True)
            written = [new.replace(frames / new.name) for new in sorted(stage.glob("*/*.vtu"))]
            for old in set(frames.iterdir()).difference(written):
                if _FRAME.fullmatch(old.name):
                    old.unlink()
        return [(stage / path.name).replace(path), *written]


def _design(run: Run | None, folder: Path, given: Path | None) -> Design:
    return load_design(folder) if run is None else design_of(run, given)


def _write_fields(run: Run | None, design: Design, path: Path, frames: Path) -> None:
    from bandlq.export.fields import FieldWriter, write_collection  # meshio is slow to import

    writer = FieldWriter(design)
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
