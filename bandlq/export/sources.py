"""Find what there is to export in a run folder or a design folder."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bandlq_design import folder as design_folder
from bandlq_design.design import Design
from bandlq_model.errors import InputError, located
from bandlq_model.files.output_folder import read_manifest
from bandlq_plant_sim.experiment import FORMAT, RECORD, VERSION, Trace, load_trace


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    record: dict[str, Any]
    trace: Trace


def open_run(folder: Path) -> Run | None:
    """None if the folder holds a design instead."""
    with located(folder):
        if not (folder / RECORD).exists():
            if (folder / design_folder.MANIFEST).exists():
                return None
            raise InputError("Expected the folder of a run or of a design.")
        record = read_manifest(folder / RECORD, FORMAT)
        if record.get("version") not in range(1, VERSION + 1):
            raise InputError(f"The run has format version {record.get('version')}. Upgrade bandlq.")
        try:
            return Run(folder, record, load_trace(folder))
        except TypeError:
            raise InputError("Its trace.npz is not the trace of a run.") from None


def design_of(run: Run, given: Path | None) -> Design:
    """The design that was run: the given one, the run's own copy, or one beside the run."""
    wanted, beside = run.record.get("design"), run.folder.resolve().parent
    if given is not None:
        design = design_folder.load_design(given)
        if design.id != wanted:
            raise InputError(f"{given} holds design {design.id}, but the run is of {wanted}.")
        return design
    copies = sorted((run.folder / "gateways").rglob(design_folder.MANIFEST))
    for folder in (*(path.parent for path in copies), beside, beside / "design"):
        with suppress(InputError):
            manifest = read_manifest(folder / design_folder.MANIFEST, design_folder.FORMAT)
            if manifest.get("id") == wanted:
                return design_folder.load_design(folder)
    raise InputError(f"The run is of design {wanted}, which is not beside it. Use --design.")
