"""A run's record as sentences for a person."""

from bandlq.hil import HilRun
from bandlq.reports.words import count, duration, labelled, percent
from bandlq_design.design import Design
from bandlq_model.integrator import TOLERANCE
from bandlq_plant_sim.experiment import TRACE, Mode
from bandlq_plant_sim.run_folder import PICTURE


def run_text(run: HilRun, design: Design) -> str:
    record, folder, at_rest = run.record, run.folder, not design.y_ss.any()
    realtime = record["mode"] == Mode.REALTIME
    title = (
        f"Ran {count(record['steps'], 'step')} of {duration(record['period'])} "
        f"{'against the wall clock' if realtime else 'in lockstep'}, "
        f"on {count(record['gateways'], 'gateway')}"
    )
    tracking = f"The error ends at {percent(record['tracking_error'])} of the steady state."
    paragraphs = {"Tracking": "The target is zero, so nothing moved." if at_rest else tracking}
    if record.get("links"):
        paragraphs["Traffic"] = (
            f"Each step sends {count(record['crossing_samples'], 'sample')} over "
            f"{count(record['links'], 'link')} between gateways."
        )
    if record["latency_us"]["max"] is not None:
        p50, p99, worst = (duration(us * 1e-6) for us in record["latency_us"].values())
        paragraphs["Latency"] = f"Sample to last command: {p50} p50, {p99} p99, {worst} at most."
    if realtime:
        paragraphs["Deadlines"] = f"{record['missed_deadlines']:,} of {record['steps']:,} missed."
        if overruns := record["simulator_overruns"]:
            paragraphs["Deadlines"] += f" The simulator itself was late for {overruns:,} of them."
    if (error := record["integrator"]["estimated_error"]) > TOLERANCE:
        paragraphs["Accuracy"] = (
            f"The plant rings too fast to follow: each step may be {percent(error)} off."
        )
    paragraphs["Written"] = f"{folder / TRACE} and {folder / PICTURE}"
    return labelled(title, paragraphs)
