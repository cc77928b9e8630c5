"""The faults of a run in words, for its record."""

from functools import partial
from typing import Any

from bandlq_model.plant.plant import Plant
from bandlq_model.wording import listed
from bandlq_plant_sim.channels import in_words
from bandlq_plant_sim.faults import script as kinds
from bandlq_plant_sim.faults.script import Faults, OnLinks, Span


def fault_records(faults: Faults, plant: Plant) -> list[dict[str, Any]]:
    """In order of time."""
    records = [
        {"table": table, "start": span.start, "end": span.end, "what": _words(span, plant)}
        for table, _, span in sorted(faults.spans(), key=lambda each: each[2].start)
    ]
    if faults.plant:
        records.insert(
            0, {"table": "plant", "start": 0, "end": None, "what": "a plant off its model"}
        )
    return records


def _words(fault: Span, plant: Plant) -> str:
    sensors, actuators = (partial(in_words, plant, noun) for noun in ("sensor", "actuator"))
    match fault:
        case kinds.Load():
            return "a load"
        case kinds.SensorFault():
            return f"{sensors(fault.sensors)} {fault.kind.replace('nan', 'NaN')}"
        case kinds.DeadActuator():
            unit = plant.actuator_units[fault.actuators[0]]
            return f"{actuators(fault.actuators)} dead at {f'{fault.value:g} {unit}'.strip()}"
        case kinds.SetpointStep():
            return f"a new set point for {sensors(fault.sensors)}"
        case kinds.Loss():
            return f"{100 * fault.share:g}% loss{_links(fault)}"
        case kinds.Delay():
            most = f" to {fault.periods + fault.jitter:g}" if fault.jitter else ""
            unit = "period" if (fault.periods, most) == (1, "") else "periods"
            return f"a delay of {fault.periods:g}{most} {unit}{_links(fault)}"
        case kinds.NetworkSplit():
            return f"{listed(fault.gateways or ['nothing'])} cut off"
        case kinds.Kill():
            return f"{fault.gateway} killed"
    return "the broker killed"


def _links(fault: OnLinks) -> str:
    ends = (("from", fault.senders), ("to", fault.receivers))
    return "".join(f" {word} {listed(names)}" for word, names in ends if names)
