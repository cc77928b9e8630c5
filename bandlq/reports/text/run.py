"""A run's record as sentences for a person."""

from collections import Counter
from typing import Any

from bandlq.hil_run import HilRun
from bandlq.reports.report_file import report_line
from bandlq.reports.text.performance import performance_doubts, performance_paragraphs
from bandlq.reports.words import duration, elapsed, labelled, levels, percent
from bandlq_design.design import Design
from bandlq_model.plant.integrator import TOLERANCE
from bandlq_model.wording import count, listed
from bandlq_plant_sim.experiment import TRACE, Pacing
from bandlq_plant_sim.harness.run_folder import FAULT_PICTURE, PICTURE

_IO = {"modbus": "Modbus TCP", "mqtt": "plain MQTT topics", "devices": "their own devices"}
_ROUTINE = ("commands", "commands_degraded", "commands_safe")  # the line on modes has these
_MOST_LISTED = 8


def run_text(run: HilRun, design: Design) -> str:
    record, folder, paragraphs = run.record, run.folder, result_paragraphs(run, design)
    if paragraphs and (doubts := performance_doubts(record["performance"])):
        paragraphs["Check"] = " ".join(doubts)
    paragraphs |= run_paragraphs(run, design)
    files = [TRACE, PICTURE] + [FAULT_PICTURE] * bool(record.get("faults"))
    paragraphs["Written"] = listed(str(folder / name) for name in files)
    if record.get("recorded"):
        paragraphs["Written"] += f". `bandlq replay {folder}` replays the recordings."
    return labelled(run_title(record), paragraphs | {"Report": report_line(folder)})


def run_title(record: dict[str, Any]) -> str:
    realtime = record["mode"] == Pacing.REALTIME
    title = (
        f"Ran {count(record['steps'], 'step')} of {duration(record['period'])} "
        f"{'against the wall clock' if realtime else 'in lockstep'}, "
        f"on {count(record['gateways'], 'gateway')}"
    )
    return f"{title} over MQTT" if record.get("transport") == "mqtt" else title


def result_paragraphs(run: HilRun, design: Design) -> dict[str, str]:
    """What the plant did, in its own units."""
    record = run.record
    if _at_rest(run, design):
        return {}
    run_s = record["steps"] * record["period"]
    paragraphs = {}
    if recipe := record.get("recipe"):
        cut = " The run ended before it did." * (run_s < recipe["duration_s"])
        lasting = f"{recipe['name']!r} lasts {elapsed(recipe['duration_s'])}.{cut}"
        paragraphs["Recipe"] = " ".join([lasting, *recipe["warnings"]])
    return paragraphs | performance_paragraphs(record["performance"], design.plant, run_s)


def run_paragraphs(run: HilRun, design: Design) -> dict[str, str]:
    """What the test did, and what the gateways did."""
    record, at_rest = run.record, _at_rest(run, design)
    tracking = f"The error ends at {percent(record['tracking_error'])} of the steady state."
    low, high = levels(
        min(record["state_range"]), max(record["state_range"]), design.plant.state_unit
    )
    tracking += f" The states ranged from {low} to {high}."
    paragraphs = {"Tracking": "The target is zero, so nothing moved." if at_rest else tracking}
    if record.get("faults"):
        paragraphs["Faults"] = _sentence([f["what"] + _span(f) for f in record["faults"]])
    if record.get("io") in _IO:
        paragraphs["Devices"] = f"The gateways reached the plant through {_IO[record['io']]}."
        if stand_ins := record.get("stand_ins"):
            paragraphs["Devices"] += f" Not tested: Modbus stood in for {listed(stand_ins)}."
    if external := record.get("external"):
        which = (
            f"{name} was {program or 'a program that you started'}"
            for name, program in external.items()
        )
        paragraphs["External"] = (
            f"{_sentence(list(which))} An external gateway tells only of its modes, trips and "
            "stops. Its other alarms and its counts are unknown, and it is not recorded."
        )
    if warnings := record.get("warnings"):
        paragraphs["Warning"] = " ".join(warnings)
    if record.get("links"):
        paragraphs["Traffic"] = (
            f"Each step sends {count(record['crossing_samples'], 'sample')} over "
            f"{count(record['links'], 'link')} between gateways."
        )
    if record["latency_us"]["max"] is not None:
        p50, p99, worst = (duration(us * 1e-6) for us in record["latency_us"].values())
        paragraphs["Latency"] = f"Sample to last command: {p50} p50, {p99} p99, {worst} at most."
    if record["mode"] == Pacing.REALTIME:
        paragraphs["Deadlines"] = f"{record['missed_deadlines']:,} of {record['steps']:,} missed."
        if overruns := record["simulator_overruns"]:
            paragraphs["Deadlines"] += f" The simulator itself was late for {overruns:,} of them."
    if (error := record["integrator"]["estimated_error"]) > TOLERANCE:
        paragraphs["Accuracy"] = (
            f"The plant rings too fast to follow: each step may be {percent(error)} off."
            if error < 1
            else "The plant rings too fast to follow. Its fastest modes were damped away, so this "
            "run does not show whether the loop is stable."
        )
    paragraphs |= _gateways(record)
    checks = record.get("checks", [])
    if failed := [check["name"] for check in checks if not check["passed"]]:
        paragraphs["Checks"] = f"{len(failed)} of {len(checks)} failed: {listed(failed)}."
    elif checks:
        paragraphs["Checks"] = f"Passed: {listed(check['name'] for check in checks)}."
    if record.get("default_criteria"):
        paragraphs["Checks"] += " No criteria were given under [pass], so the defaults applied."
    return paragraphs


def _at_rest(run: HilRun, design: Design) -> bool:
    return not (design.y_ss.any() or run.trace.y.any() or run.trace.u.any())


def _gateways(record: dict[str, Any]) -> dict[str, str]:
    paragraphs, modes = {}, record.get("gateway_modes", {})
    troubled = [
        f"{name} was "
        + listed(f"{m} for {count(each[m], 'step')}" for m in ("degraded", "safe") if each[m])
        + f", and ended {each['final'] or 'away'}"
        for name, each in modes.items()
        if each["degraded"] or each["safe"]
    ]
    if troubled:
        paragraphs["Modes"] = _sentence(troubled)
        if record.get("io") in _IO:
            paragraphs["Modes"] += " This includes the wait for neighbours to start."
    elif any(each["normal"] for each in modes.values()):
        paragraphs["Modes"] = "Every command was computed in the normal mode."
    if outages := record.get("outages"):
        paragraphs["Outages"] = _sentence([f"{o['gateway']} was away{_span(o)}" for o in outages])
    if trips := record.get("watchdog_trips"):
        paragraphs["Watchdog"] = f"Actuators fell to their safe output {count(trips, 'time')}."
    if alarms := _alarms(record):
        paragraphs["Alarms"] = _sentence(alarms)
    counts: Counter[str] = Counter()
    for status in record.get("gateway_status", {}).values():
        counts.update(status["counts"] | {"overruns": status.get("overruns", 0)})
    if notable := [
        f"{key} {n:,}" for key, n in sorted(counts.items()) if n and key not in _ROUTINE
    ]:
        paragraphs["Counted"] = f"By the gateways: {', '.join(notable)}."
    return paragraphs


def _alarms(record: dict[str, Any]) -> list[str]:
    found = [
        f"{alarm['name']} of {alarm['subject']}{ending}"
        for key, ending in (("alarms", ", to the end"), ("past_alarms", ""))
        for status in record.get("gateway_status", {}).values()
        for alarm in status.get(key, ())
    ]
    return list(dict.fromkeys(found))


def _span(entry: dict[str, Any]) -> str:
    if entry["end"] == entry["start"]:  # in lockstep, the plant waits for a gateway to come back
        return f" before step {entry['start']}"
    if entry["end"] is not None:
        return f" in steps {entry['start']} to {entry['end'] - 1}"
    return f" from step {entry['start']}" if entry["start"] else ""


def _sentence(parts: list[str]) -> str:
    """It starts as its first part does, since that may be somebody's name for a thing."""
    more = [f"and {len(parts) - _MOST_LISTED} more"] * (len(parts) > _MOST_LISTED)
    return "; ".join(parts[:_MOST_LISTED] + more) + "."
