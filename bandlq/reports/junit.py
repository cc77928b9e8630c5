"""A run's checks as JUnit XML, which CI services show as test results."""

import os
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bandlq_model.errors import InputError, writing

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PROPERTIES = ("design", "mode", "transport", "io", "period", "steps", "gateways", "seed")


def check_junit_path(path: Path) -> None:
    """Refuse, before the run, a place that cannot take the report or holds something else."""
    with writing(path):
        existing = next(each for each in (path, *path.absolute().parents) if each.exists())
        if existing is path and path.is_file() and path.stat().st_size:
            with path.open("rb") as file:
                if b"<testsuite" not in file.read(1024):
                    raise InputError(f"{path} is no JUnit report, and would be lost.")
    if existing.is_dir() == (existing is path):
        what = "a folder" if existing is path else "a file"
        raise InputError(f"Cannot write {path}: {existing} is {what}.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


def write_junit(path: Path, name: str, record: dict[str, Any]) -> None:
    """A test case for each check. A record without checks is of a run that broke: an error."""
    broke = "checks" not in record
    checks = record.get("checks") or [
        {"name": "finished", "passed": False, "message": record["error"]}
    ]
    failed = sum(not check["passed"] for check in checks)
    totals = {"tests": len(checks), "failures": failed * (not broke), "errors": int(broke)}
    root = ElementTree.Element("testsuites", {key: str(n) for key, n in totals.items()})
    suite = _add(root, "testsuite", name=name, skipped=0, time=0, **totals)
    properties = _add(suite, "properties")
    for key in (key for key in _PROPERTIES if key in record):
        _add(properties, "property", name=key, value=record[key])
    for check in checks:
        case = _add(suite, "testcase", classname=f"bandlq.{name}", name=check["name"], time=0)
        if check["passed"]:
            note = _add(case, "system-out")
        else:
            note = _add(case, "error" if broke else "failure", message=check["message"])
        note.text = _text(check["message"])
    _add(suite, "system-out").text = _text("\n".join(f["what"] for f in record.get("faults", ())))
    ElementTree.indent(root)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {k: _text(v) for k, v in attributes.items()})


def _text(value: object) -> str:
    """XML has no way to write most control characters, so they become escapes that one can read."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], str(value))
