"""An FMU's modelDescription.xml."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from bandlq import __version__
from bandlq.codegen.text import rounded
from bandlq.codegen.unit import Unit
from bandlq_model.units import METRES, SECONDS, WATTS, ZERO_CELSIUS, usual_spelling

_MOST_DEFAULT_STEPS = 999  # FMPy lengthens the step until a run has at most 1,000
_FORCE, _POWER = {"kg": 1, "m": 1, "s": -2}, {"kg": 1, "m": 2, "s": -3}
# In SI base units, so that an importer can check a connection and convert along it.
_BASES: dict[str, dict[str, float]] = {
    **{name: {"m": 1, "factor": size} for name, size in (METRES | {"nm": 1e-9}).items()},
    **{name: {"s": 1, "factor": size} for name, size in SECONDS.items()},
    **{name: {**_POWER, "factor": size} for name, size in WATTS.items()},
    "K": {"K": 1},
    "°C": {"K": 1, "offset": ZERO_CELSIUS},
    "°F": {"K": 1, "factor": 1 / 1.8, "offset": ZERO_CELSIUS - 32 / 1.8},
    "N": {**_FORCE},
    "Pa": {**_FORCE, "m": -1},
    "V": {**_POWER, "A": -1},
    "A": {"A": 1},
    "m/s": {"m": 1, "s": -1},
    "rad": {"rad": 1},
}
# After the channels, in the order of their value references in fmu.c.
_OTHERS = (
    ("stop", "input", "Boolean", "false", "Holds every actuator safe. Its end clears the trips."),
    ("resume", "input", "Boolean", "false", "Clears the trips when it turns true."),
    ("refused", "output", "Boolean", "false", "Whether the last new set point was refused."),
    ("mode", "output", "Integer", "2", "Of the worst actuator: 0 normal, 1 degraded, 2 safe."),
    ("alarms", "output", "Integer", "0", "A sum: 1 stopped, 2 tripped, 4 missing, 8 out of range."),
)


@dataclass(frozen=True)
class _Variable:
    name: str
    causality: str
    kind: str
    start: str
    description: str
    more: dict[str, str] = field(default_factory=dict)


def description(unit: Unit, identifier: str, guid: str, sources: Sequence[str]) -> bytes:
    design, variables = unit.design, list(_variables(unit))
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        description=f"The control law of design {design.id}. It has no runaway detection.",
        generationTool=f"bandlq {__version__}",
        variableNamingConvention="flat",
    )
    abilities = (
        "canHandleVariableCommunicationStepSize",
        "canNotUseMemoryManagementFunctions",
        "canGetAndSetFMUstate",
        "canSerializeFMUstate",
    )
    kind = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"))
    kind.set("modelIdentifier", identifier)
    SubElement(kind, "SourceFiles").extend(Element("File", name=name) for name in sources)
    if measures := sorted({each.more["unit"] for each in variables if "unit" in each.more}):
        SubElement(root, "UnitDefinitions").extend(map(_definition, measures))
    categories = (Element("Category", name=f"logStatus{each}") for each in ("Warning", "Error"))
    SubElement(root, "LogCategories").extend(categories)
    steps = min(2 * design.settling_steps, _MOST_DEFAULT_STEPS)
    times = {"stopTime": steps * design.period, "stepSize": design.period}
    SubElement(root, "DefaultExperiment", {k: repr(float(v)) for k, v in times.items()})
    listed = SubElement(root, "ModelVariables")
    outputs = SubElement(SubElement(root, "ModelStructure"), "Outputs")
    for reference, each in enumerate(variables):
        keys = {"name": each.name, "valueReference": str(reference), "causality": each.causality}
        keys["variability"] = "continuous" if each.kind == "Real" else "discrete"
        if each.causality == "output":
            keys["initial"] = "exact"
            SubElement(outputs, "Unknown", index=str(reference + 1), dependencies="")
        variable = SubElement(listed, "ScalarVariable", keys, description=each.description)
        SubElement(variable, each.kind, each.more, start=each.start)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True))


def _variables(unit: Unit) -> Iterator[_Variable]:
    design, sensors, actuators = unit.design, unit.labels("sensor"), unit.labels("actuator")
    y, u = (
        [_plain(name) or f"{letter}{number}" for number, name, _ in labels]
        for letter, labels in (("y", sensors), ("u", actuators))
    )
    if set(y) & set(u):
        y, u = [f"y.{name}" for name in y], [f"u.{name}" for name in u]
    setpoints = [f"setpoint.{name.removeprefix('y.')}" for name in y]
    names = iter(_unique([*y, *u, *setpoints, *(name for name, *_ in _OTHERS)]))
    safe = unit.commands(unit.config.safe_output())
    safe = rounded(safe) if unit.single else safe
    ends = {"min": np.minimum(unit.limits[0], safe), "max": np.maximum(unit.limits[1], safe)}
    for labels, causality, starts, said in (
        (sensors, "input", design.y_ss, "A reading. NaN is a missing one."),
        (actuators, "output", safe, "A command."),
        (sensors, "input", design.setpoint, "What the sensor should read."),
    ):
        for (number, _, measure), start in zip(labels, starts.tolist(), strict=True):
            more = {"unit": _plain(measure)} if _plain(measure) else {}
            if causality == "output":
                more |= {
                    k: repr(float(v[number])) for k, v in ends.items() if np.isfinite(v[number])
                }
            yield _Variable(next(names), causality, "Real", repr(start), said, more)
    for _, *rest in _OTHERS:
        yield _Variable(next(names), *rest)  # type: ignore[arg-type]


def _plain(name: str) -> str:
    """XML cannot hold most control characters, and FMI forbids the others in a name."""
    return "".join(letter if letter.isprintable() else " " for letter in name).strip()


def _unique(names: list[str]) -> list[str]:
    """The first of several keeps its name."""
    seen, given, unique = Counter[str](), set(names), []
    for name in names:
        seen[name] += 1
        new = name
        while seen[name] > 1 and new in given:
            new = f"{name}_{seen[name]}" if new == name else f"{new}_"
        given.add(new)
        unique.append(new)
    return unique


def _definition(measure: str) -> Element:
    element = Element("Unit", name=measure)
    if base := _BASES.get(measure) or _BASES.get(usual_spelling(measure)):
        SubElement(element, "BaseUnit", {key: repr(value) for key, value in base.items()})
    return element
