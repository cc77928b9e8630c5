"""Put the gateways' answers together."""

from typing import Any

from bandlq_deploy.fleet.history import History
from bandlq_deploy.fleet_file import FleetFile
from bandlq_deploy.operator.client import Answers, Status

_IDLE_PERIODS, _IDLE_S = 10, 1.0


def label(number: int, names: tuple[str, ...]) -> str | int:
    return names[number] if number < len(names) else int(number)


def summarise(fleet: FleetFile, history: History, answers: Answers) -> dict[str, Any]:
    """`error` names the gateways that are silent, behind, or not in normal mode."""
    gateways: dict[str, Any] = {}
    for member in fleet.gateways:
        if status := answers.statuses.get(member.name):
            gateways[member.name] = _named(status, fleet)
        else:
            gateways[member.name] = {"mode": "silent", "reason": answers.silent[member.name]}
    troubles: dict[str, list[str]] = {}
    for name, status in gateways.items():
        if status["mode"] != "normal":
            troubles.setdefault(status["mode"].capitalize(), []).append(name)
        ours = history.revision, history.order
        if "revision" in status and (status["revision"], status["order"]) != ours:
            troubles.setdefault("On another revision", []).append(name)
    error = " ".join(f"{what}: {', '.join(names)}." for what, names in troubles.items())
    design, revision = history.stages[-1].design, history.revision
    return {"design": design, "revision": revision, "gateways": gateways, "error": error or None}


def _named(status: Status, fleet: FleetFile) -> Status:
    named = {key: value for key, value in status.items() if key not in ("name", "verdict")}
    if (status["idle_s"] or 0) > max(_IDLE_PERIODS * fleet.period_s, _IDLE_S):
        named["mode"] = "waiting"  # its last mode says nothing of the present
    for key, names in (
        ("degraded", fleet.actuator_names),
        ("safe", fleet.actuator_names),
        ("missing_sensors", fleet.sensor_names),
    ):
        named[key] = [label(number, names) for number in status[key]]
    return named
