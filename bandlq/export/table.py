"""A run as CSV, with a row for each step."""

import csv
import math
from pathlib import Path

import numpy as np

from bandlq.export.sources import Run
from bandlq_plant_sim.faults.criteria import MODES


def write_csv(run: Run, path: Path) -> None:
    """Each name follows a prefix, so that no spreadsheet takes it for a formula or a date."""
    trace, record = run.trace, run.record
    sensors = record.get("sensor_names") or range(trace.y.shape[1])
    actuators = record.get("actuator_names") or range(trace.u.shape[1])
    groups = [
        ("y", sensors, trace.y),
        ("u", actuators, trace.u),
        ("y_read", sensors, trace.y_read),
        ("u_applied", actuators, trace.u_applied),
    ]
    header, columns = ["step", "t_s", "latency_s"], [trace.t[:, None], trace.latency_s[:, None]]
    for prefix, names, values in groups:
        if values is not None:
            header += [f"{prefix}:{name}" for name in names]
            columns.append(values)
    modes = np.empty((trace.t.size, 0), int) if trace.modes is None else trace.modes
    header += [f"mode:{name}" for name in record.get("gateway_names", [])[: modes.shape[1]]]
    # Excel takes a file without a byte-order mark for its own code page.
    encoding = "ascii" if all(name.isascii() for name in header) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for step in range(trace.t.size):
            numbers = np.concatenate([values[step] for values in columns]).tolist()
            cells = ("" if math.isnan(number) else number for number in numbers)
            writer.writerow([step, *cells, *(MODES[m] if m >= 0 else "away" for m in modes[step])])
