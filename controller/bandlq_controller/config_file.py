"""Read `gateway.toml` and the law beside it."""

import hashlib
import io
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from bandlq_controller.addresses import check_address
from bandlq_controller.config import DriverConfig, GatewayConfig, Peer
from bandlq_controller.errors import ConfigError
from bandlq_controller.law import Law

FORMAT, VERSION = "bandlq-gateway", 1
_TOP = {
    "format": str,
    "version": int,
    "name": str,
    "design": str,
    "period_s": float,
    "listen": str,
    "allow_insecure": bool,
    "sensors": np.ndarray,
    "law": dict,
    "driver": dict,
    "peers": list,
}
_LAW = {"file": str, "sha256": str}
_DRIVER = {"kind": str, "address": str}
_PEER = {"name": str, "address": str, "sends": np.ndarray, "receives": np.ndarray}
_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table",
    list: "a list of tables",
    np.ndarray: "a list of sensor numbers",
}


def load_config(path: Path) -> GatewayConfig:
    try:
        return _load(path)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _load(path: Path) -> GatewayConfig:
    try:
        document = tomllib.loads(_read(path).decode("utf-8-sig"))
    except ValueError as error:
        raise ConfigError(f"This is not valid TOML in UTF-8: {error}.") from None
    if document.get("format") != FORMAT:
        raise ConfigError(f'This is not a gateway configuration: it lacks format = "{FORMAT}".')
    if document.get("version") != VERSION:
        raise ConfigError(
            f"The format version is {document.get('version')}, but this bandlq reads {VERSION}."
        )
    top = _checked({"peers": [], "allow_insecure": False} | document, _TOP, "")
    del top["format"], top["version"]
    top["law"] = _load_law(path.parent, **_checked(top["law"], _LAW, " under [law]"))
    top["driver"] = DriverConfig(**_checked(top["driver"], _DRIVER, " under [driver]"))
    top["peers"] = tuple(Peer(**_checked(peer, _PEER, " under [[peers]]")) for peer in top["peers"])
    config = GatewayConfig(**top)
    for address in (config.listen, config.driver.address, *(p.address for p in config.peers)):
        check_address(address, config.allow_insecure, "set allow_insecure = true")
    return config


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read {path.name}: {error.strerror}.") from None


def _checked(table: Any, types: Mapping[str, type], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ConfigError(f"Expected keys{where}.")
    if unknown := sorted(table.keys() - types.keys()):
        (guess,) = get_close_matches(unknown[0].lower(), types, n=1, cutoff=0)
        raise ConfigError(f"Unknown key {unknown[0]}{where}. Did you mean {guess}?")
    checked = {}
    for key, wanted in types.items():
        if key not in table:
            raise ConfigError(f"The key {key} is missing{where}.")
        value = table[key]
        if wanted is float and type(value) is int:
            value = float(value)
        numbers = type(value) is list and all(type(n) is int and 0 <= n < 2**31 for n in value)
        if wanted is np.ndarray and numbers:
            value = np.array(value, np.int64)
        if type(value) is not wanted:
            raise ConfigError(f"{key}{where} must be {_WORDS[wanted]}.")
        checked[key] = value
    return checked


def _load_law(folder: Path, file: str, sha256: str) -> Law:
    content = _read(folder / file)
    if hashlib.sha256(content).hexdigest() != sha256:
        raise ConfigError(f"{file} does not match its checksum. Copy it again with this file.")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return Law(**{field.name: archive[field.name] for field in fields(Law)})
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise ConfigError(f"{file} is not a control law: {error}.") from None
