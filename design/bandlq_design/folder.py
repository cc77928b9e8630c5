"""The design folder: `design.json`, and the archive of arrays that it names.

The archive is named after its checksum and written first. Replacing `design.json` then switches
from the old design to the new one in a single step, so a reader never sees a mixture.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bandlq_design.checks.stability import Stability
from bandlq_design.costs.comparison import CostComparison
from bandlq_design.design import Design, SolverRecord, require_design
from bandlq_design.integral.gain import IntegralRecord
from bandlq_design.law import Observer
from bandlq_design.output_gain.sweep import SweepPoint
from bandlq_design.sampled.margins import Margins
from bandlq_design.sampled.period import SampledLoop
from bandlq_model.assembly.plant_npz import plant_variables, stored_plant
from bandlq_model.errors import InputError, located, writing
from bandlq_model.files.output_folder import check_output_folder, read_manifest, staging
from bandlq_model.files.source import as_path
from bandlq_model.matrices.formats import npz
from bandlq_model.matrices.read import read_variables
from bandlq_model.notes import Doubt
from bandlq_model.plant.weights import Limits, Weights

FORMAT, VERSION = "bandlq-design", 4
MANIFEST = "design.json"
_ARCHIVE = re.compile(r"arrays-[0-9a-f]{16}\.npz")
_ARRAYS = ("setpoint", "F", "K", "x_ss", "u_ss", "y_ss")
_RECORDS = {
    "solver": SolverRecord,
    "stability": Stability,
    "sampling": SampledLoop,
    "cost": CostComparison,
}
_OPTIONAL_RECORDS = {"margins": Margins, "integral": IntegralRecord}
# The version that brought each. An older reader would run the design without it.
_LATER_ARRAYS = {"load": 2, "Ki": 2, "initial": 3, "ambient_load": 3}
_WITH_LAGS = 3
_OBSERVER, _OBSERVERS_INDICES = "observer_", ("commands", "zones", "anchors")
# Fields of the records, with the version that brought each. They are left out while they are None.
_LATER_FIELDS = {("integral", "approach_s"): 4}
# These fields of `cost` have a key of their own, which an older reader passes over.
_TO_BEST = "cost_to_best"
_TO_OPTIMUM = {"exact", "open_loop_stable", "gap", "gap_error"}
_TO_OPTIMUM |= {"no_control_gap", "no_control_gap_error"}


def check_design_folder(folder: Path) -> None:
    """Refuse a place that `save_design` could not write, before any work is done."""
    check_output_folder(folder, MANIFEST, FORMAT)


def has_sweep(folder: Path) -> bool:
    """Whether the folder holds a design that was made with a sweep."""
    with suppress(InputError):
        return "sweep" in read_manifest(folder / MANIFEST, FORMAT)
    return False


def save_design(design: Design, folder: str | os.PathLike[str]) -> None:
    """Write a design into a folder, which `load_design` and the `bandlq` command read.

    The folder gets `design.json` and an archive of the arrays, and needs no other file. An older
    design there is replaced in one step, so a crash leaves either the old design or the new one.
    Other files stay. Unlike the command `bandlq design`, this writes no report.

    Parameters
    ----------
    design : Design
        The design to write.
    folder : str or path-like
        The folder. It is made if it does not exist.

    Raises
    ------
    InputError
        If `design` is no `Design`, or the folder cannot be written or holds a `design.json` that is
        not bandlq's.

    Examples
    --------
    >>> import bandlq, pathlib, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((2, 2))))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bandlq.save_design(design, folder)
    ...     pathlib.Path(folder, "design.json").is_file()
    True
    """
    require_design(design)
    folder = as_path(folder)
    check_design_folder(folder)
    arrays = plant_variables(design.plant) | vars(design.weights) | vars(design.limits)
    arrays |= {name: getattr(design, name) for name in _ARRAYS}
    newer = {name: a for name in _LATER_ARRAYS if (a := getattr(design, name)) is not None}
    version = max([_WITH_LAGS if design.plant.lags else 1, *(_LATER_ARRAYS[n] for n in newer)])
    if design.observer:
        newer |= {_OBSERVER + name: a for name, a in design.observer.arrays().items()}
        version = 4
    records = {
        name: asdict(record)
        for name in _RECORDS | _OPTIONAL_RECORDS
        if (record := getattr(design, name))
    }
    for key in ("w", "notes"):  # so that a release without them can open most designs
        if records["solver"][key] in (None, ()):
            del records["solver"][key]
    cost = records["cost"]
    records[_TO_BEST] = {key: cost.pop(key) for key in list(cost) if key not in _TO_OPTIMUM}
    for (name, key), since in _LATER_FIELDS.items():
        if records.get(name, {}).get(key) is None:
            records.get(name, {}).pop(key, None)
        else:
            version = max(version, since)
    with writing(folder), staging(folder) as stage:
        with (stage / "arrays").open("wb") as file:
            npz.write(file, arrays | newer)
        checksum = _checksum(stage / "arrays")
        archive = f"arrays-{checksum[:16]}.npz"
        manifest = {"format": FORMAT, "version": version, "id": design.id}
        manifest |= {"arrays": archive, "sha256": checksum}
        manifest |= records
        if design.plant.notes:
            manifest["model_notes"] = list(design.plant.notes)
        if doubts := [note for note in design.plant.notes if isinstance(note, Doubt)]:
            manifest["model_doubts"] = doubts
        if design.sweep:
            manifest["sweep"] = [asdict(point) for point in design.sweep]
        (stage / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
        for source, target in (("arrays", archive), (MANIFEST, MANIFEST)):
            _flush(stage / source)
            (stage / source).replace(folder / target)
            _flush(folder)
        for path in folder.iterdir():
            if _ARCHIVE.fullmatch(path.name) and path.name != archive:
                path.unlink()


def load_design(folder: str | os.PathLike[str]) -> Design:
    """Read the design that `save_design` or the command `bandlq design` wrote.

    Parameters
    ----------
    folder : str or path-like
        The folder that holds `design.json`.

    Returns
    -------
    Design
        The design, with its plant and the results of its checks.

    Raises
    ------
    InputError
        If the folder holds no design, or one in the format of a later bandlq. Also if the files are
        damaged or the law was edited, since its checks would no longer hold.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((2, 2))))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bandlq.save_design(design, folder)
    ...     bandlq.load_design(folder).id == design.id
    True
    """
    folder = as_path(folder)
    with located(folder):
        if not os.path.lexists(folder / MANIFEST):
            if folder.is_file():
                what = "It is a file, and not a design's folder"
            elif os.path.lexists(folder):
                what = f"It holds no {MANIFEST}"
            else:
                what = "There is no such folder"
            raise InputError(f"{what}. Make a design with: bandlq design PROBLEM -o DIR")
        manifest = read_manifest(folder / MANIFEST, FORMAT)
        if manifest.get("version") not in range(1, VERSION + 1):
            raise InputError(
                f"The design has format version {manifest.get('version')}, but this bandlq "
                f"reads up to version {VERSION}. Upgrade bandlq."
            )
        try:
            return _assemble(folder, manifest)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{MANIFEST} is damaged ({error!r}). Design again.") from None


def _assemble(folder: Path, manifest: dict[str, Any]) -> Design:
    archive = folder / manifest["arrays"]
    if not _ARCHIVE.fullmatch(manifest["arrays"]):
        raise ValueError("arrays")
    arrays = read_variables(archive)
    if _checksum(archive) != manifest["sha256"]:
        raise InputError(f"{archive.name} does not match its checksum. Copy or design it again.")
    manifest["cost"] |= manifest.get(_TO_BEST, {})
    doubts = manifest.get("model_doubts", ())
    notes = (Doubt(note) if note in doubts else note for note in manifest.get("model_notes", ()))
    design = Design(
        plant=stored_plant(arrays, notes),
        weights=Weights(arrays["Q"], arrays["R"]),
        limits=Limits(arrays["low"], arrays["high"]),
        **{name: arrays[name] for name in _ARRAYS},
        **{name: record(**manifest[name]) for name, record in _RECORDS.items()},
        **{name: arrays[name] for name in _LATER_ARRAYS if name in arrays},
        **{
            name: new(**manifest[name])
            for name, new in _OPTIONAL_RECORDS.items()
            if name in manifest
        },
        sweep=tuple(SweepPoint(**point) for point in manifest.get("sweep", ())),
        observer=_observer(arrays),
    )
    if design.id != manifest["id"]:
        raise InputError(f"{MANIFEST} was edited, so its checks no longer hold. Design again.")
    return design


def _observer(arrays: dict[str, Any]) -> Observer | None:
    stored = {n.removeprefix(_OBSERVER): a for n, a in arrays.items() if n.startswith(_OBSERVER)}
    if not stored:
        return None
    return Observer(**stored | {name: stored[name].astype(int) for name in _OBSERVERS_INDICES})


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
