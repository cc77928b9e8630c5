"""The bundle of a gateway."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.drivers.registry import device_specs
from bandlq_deploy.board.bundle import WHEELS, Manifest
from bandlq_deploy.board.environment import PACKAGES, REQUIREMENTS
from bandlq_deploy.bundles.contents import Contents, installer, package, seal, template
from bandlq_deploy.bundles.libraries import Libraries
from bandlq_deploy.bundles.units import gateway_unit
from bandlq_deploy.site.plan import Planned

_PATIENCE_S, _PATIENCE_PERIODS = 30.0, 5


def write_gateway(
    planned: Planned, config: GatewayConfig, libraries: Libraries, wheels: Sequence[Path]
) -> None:
    """Around `config`, which is on disk with its keys."""
    specs = device_specs(config) if config.driver.devices else []
    slowest_s = max([_PATIENCE_PERIODS * config.period_s, *(spec.max_age_s for spec in specs)])
    manifest = Manifest(
        name=config.name,
        role="gateway",
        design=config.design,
        revision=config.revision,
        links=_links(config),
        devices=bool(specs),
        patience_s=_PATIENCE_S + slowest_s,
        groups=planned.site.board.groups,
        machine=libraries.machine,
        python=libraries.python if libraries.machine else None,
    )
    contents: Contents = package("bandlq_controller") | installer() | planned.secrets
    contents |= {f"{WHEELS}/{path.name}": path for path in wheels}
    contents |= {f"{PACKAGES}/{path.name}": path.read_bytes() for path in libraries.packages}
    contents |= {
        REQUIREMENTS: libraries.requirements(),
        manifest.unit: gateway_unit(manifest, config),
        "Containerfile": _containerfile(config.name, libraries),
        ".dockerignore": b"keys\nstate\n",  # which Podman reads too
    }
    seal(config.folder, manifest, contents, ["gateway.toml", "law.npz", *_keys(config)])


def _keys(config: GatewayConfig) -> list[str]:
    tls = (config.mqtt.ca, config.mqtt.certificate, config.mqtt.key) if config.mqtt else ()
    curve = config.curve.secret_key_file if config.curve else None
    return [name for name in (config.order_key_file, curve, *tls) if name]


def _links(config: GatewayConfig) -> str:
    """It changes when the gateway can no longer talk to neighbours that have yet to be switched."""
    peers = [
        (p.name, p.address, p.key, p.sends.tolist(), p.receives.tolist()) for p in config.peers
    ]
    key = config.curve and (config.folder / config.curve.secret_key_file).read_bytes()
    facts = config.design, config.listen, config.mqtt, peers, key
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _containerfile(name: str, libraries: Libraries) -> bytes:
    pip = "RUN python -m pip install --no-cache-dir"
    if libraries.machine:
        lines = [f"COPY {WHEELS} {WHEELS}", f"{pip} --no-index {WHEELS}/*.whl"]
    else:
        lines = [f"COPY {PACKAGES} {PACKAGES}"] * bool(libraries.packages)
        lines += [f"COPY {REQUIREMENTS} ./", f"{pip} -r {REQUIREMENTS}"]
    return template("Containerfile", name=name, python=libraries.python, libraries="\n".join(lines))
