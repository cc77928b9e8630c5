"""What `bandlq deploy` prints."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bandlq.deployment import Deployment
from bandlq.performance.warm_up import warm_up
from bandlq.reports.words import digits, labelled
from bandlq_controller.config.file import read_config
from bandlq_deploy.board.bundle import CHECKSUMS, read_checksums, read_manifest, release_name
from bandlq_deploy.fleet_file import BROKER, load_fleet_file
from bandlq_deploy.site.starter import FIRST_PORT
from bandlq_design.design import Design
from bandlq_model.wording import count, some

_MOST_LISTED = 8


def deploy_figures(done: Deployment, design: Design) -> dict[str, Any]:
    site, bundles = done.site, {}
    for name, folder in done.bundles.items():
        bundles[name] = {
            "folder": str(folder),
            "release": release_name(folder),
            "bytes": sum((folder / f).stat().st_size for f in [*read_checksums(folder), CHECKSUMS]),
            "wheels": read_manifest(folder).machine,
            "changed": name in done.changed,
        }
    for member in load_fleet_file(done.folder).gateways:
        bundles[member.name] |= {"actuators": member.actuators.size, "sensors": member.sensors.size}
    return {
        "folder": str(done.folder),
        "site": str(done.site_file),
        "design": done.design_id,
        "revision": done.revision,
        "transport": site.transport,
        "security": "curve" if not site.mqtt else "tls" if site.mqtt.tls else None,
        "simulator": site.simulator and site.simulator.address,
        "broker": bundles.pop(BROKER, None),
        "gateways": bundles,
        "ssh": all(gateway.ssh for gateway in site.gateways),
        "rotated": list(done.rotated),
        "retired": list(done.retired),
        "live_setpoint": done.live_setpoint,
        "replaced_design": done.replaced_design,
        "warnings": [*done.warnings, *_trips_on_the_way(done, design)],
    }


def _trips_on_the_way(done: Deployment, design: Design) -> Iterator[str]:
    """Of the predicted start. A steady state beyond a limit has a warning of its own."""
    names = [name for name in done.bundles if name != BROKER]
    configs = [read_config(done.bundles[name] / "gateway.toml") for name in names]
    configs = [each for each in configs if each.beyond_limits(each.wired_targets()) is None]
    if not any(np.isfinite(each.trip_range()).any() for each in configs) or done.live_setpoint:
        return
    if (found := warm_up(design)) is None:
        return
    peaks = np.where(design.y_ss > found.y[0], found.y.max(axis=0), found.y.min(axis=0))
    for config in configs:
        if words := config.beyond_limits(peaks[config.sensors]):
            yield f"{config.name}: The predicted start overshoots, and has {words}."


def deploy_text(figures: dict[str, Any], design: Path) -> str:
    gateways, out = figures["gateways"], Path(figures["folder"])
    bundles = ({BROKER: figures["broker"]} if figures["broker"] else {}) | gateways
    changed = [name for name, bundle in bundles.items() if bundle["changed"]]
    sizes = sorted({bundle["actuators"] for bundle in gateways.values()})
    each = f"{sizes[0]} to " * (len(sizes) > 1) + count(sizes[-1], "actuator")
    wheels = " and ".join(sorted({bundle["wheels"] for bundle in gateways.values()} - {None}))
    largest = digits(max(bundle["bytes"] for bundle in gateways.values()) / 1e6)
    transport = {"zmq": "ZeroMQ", "mqtt": "MQTT"}[figures["transport"]]
    security = figures["security"]
    paragraphs = {
        "Design": f"{figures['design']}, as revision {figures['revision']}."
        + f" It replaces {figures['replaced_design']}." * bool(figures["replaced_design"])
        + " It keeps the set point from bandlq setpoint." * figures["live_setpoint"],
        "Site": f"{figures['site']}: {each} a gateway, on "
        + ("the simulator." if figures["simulator"] else "real devices."),
        "Links": f"{transport}, " + (f"with {security.upper()}." if security else "NOT secured."),
        "Bundles": f"Up to {largest} MB, "
        + (f"with wheels for {wheels}." if wheels else "without wheels.")
        + (f" New or changed: {some(changed, _MOST_LISTED)}." if changed else " None has changed."),
        "Keys": f"Back up {out} and keep it private: {out / 'operator'} can change the set point.",
    }
    if figures["rotated"]:
        paragraphs["Rotated"] = (
            f"{some(figures['rotated'], _MOST_LISTED)}. "
            "The old keys work until the bundles are installed."
        )
    if figures["retired"]:
        paragraphs["Retired"] = (
            f"{', '.join(figures['retired'])}. Before you install the others, stop each on its "
            "board with install.sh --uninstall, or it goes on driving its actuators."
        )
    if warnings := figures["warnings"]:
        more = len(warnings) - _MOST_LISTED
        paragraphs["Warning"] = " ".join(warnings[:_MOST_LISTED]) + f" And {more} more." * (
            more > 0
        )
    title = f"Wrote {count(len(bundles), 'bundle')} to {out}"
    return "\n".join([labelled(title, paragraphs), *_next_steps(figures, design)])


def _next_steps(figures: dict[str, Any], design: Path) -> list[str]:
    out, simulator = Path(figures["folder"]), figures["simulator"]
    if figures["ssh"]:
        return ["Install them:", f"  bandlq rollout {_word(out)}"]
    if not simulator or "//127." not in simulator:
        return ["Copy each to its board, and there run:", "  sudo sh NAME/install.sh"]
    listen = "" if simulator == f"tcp://127.0.0.1:{FIRST_PORT}" else f" --listen {simulator}"
    broker = f"  (cd {_word(out / BROKER)} && mosquitto -c mosquitto.conf) &"
    return [
        "Try them here:",
        *[broker] * bool(figures["broker"]),
        f'  for config in {_word(out)}/*/gateway.toml; do bandlq node "$config" & done',
        f"  bandlq plant {_word(design)}{listen}",
    ]


def _word(path: Path) -> str:
    return shlex.quote(str(path))
