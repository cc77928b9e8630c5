"""Write a gateway's configuration as `bandlq_controller.config_file` reads it."""

import hashlib
from pathlib import Path

import numpy as np
import tomli_w

from bandlq_controller.config import GatewayConfig
from bandlq_controller.config_file import FORMAT, VERSION

_LAW_FILE = "law.npz"


def write_config(config: GatewayConfig, folder: Path) -> Path:
    """Write `gateway.toml` and the law into `folder`. Gives the path of the first."""
    folder.mkdir(parents=True, exist_ok=True)
    arrays = {name: array for name, array in vars(config.law).items() if array is not None}
    np.savez(folder / _LAW_FILE, allow_pickle=False, **arrays)
    checksum = hashlib.sha256((folder / _LAW_FILE).read_bytes()).hexdigest()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": config.name,
        "design": config.design,
        "period_s": config.period_s,
        "listen": config.listen,
        "allow_insecure": config.allow_insecure,
        "sensors": config.sensors.tolist(),
        "law": {"file": _LAW_FILE, "sha256": checksum},
        "driver": vars(config.driver),
        "peers": [
            vars(peer) | {"sends": peer.sends.tolist(), "receives": peer.receives.tolist()}
            for peer in config.peers
        ],
    }
    path = folder / "gateway.toml"
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path
