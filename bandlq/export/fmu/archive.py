"""Write an FMU: the generated C, its description, and a binary for this platform."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from bandlq.codegen import text
from bandlq.codegen.gateways import configs_of
from bandlq.codegen.single import check_single
from bandlq.codegen.unit import Unit, source
from bandlq.codegen.write import law_files
from bandlq.export.fmu.description import description
from bandlq_design.courses.slopes import slopes
from bandlq_design.design import Design
from bandlq_model.errors import InputError, RunError

_FLAGS = "-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-DOWN_FMI_TYPES"
_PLATFORMS = {"linux": ("linux", "so"), "darwin": ("darwin", "dylib"), "win32": ("win", "dll")}


def write_fmu(
    design: Design, path: Path, safety: Path | None, single: bool, binary: bool
) -> list[str]:
    """Gives the warnings."""
    compiler = _compiler() if binary else None
    configs, warnings = configs_of(design, None, None, safety)
    warnings += check_single(design, design.period).doubts if single else []
    identifier = re.sub(r"[^A-Za-z0-9_]|^(?=\d)", "_", path.stem)
    # An importer may link the sources of several FMUs into one program.
    unit = Unit(design, configs[0], single, f"bandlq_{identifier[:40].lower()}", whole=True)
    sources = law_files(unit, configs, slopes(design))
    sources |= {name: unit.own(source(name)) for name in ("fmu.c", "fmu_types.h")}
    digest = hashlib.sha256("".join(sources.values()).encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    sources["fmu_model.h"] = _model_header(unit, identifier, guid)
    compiled = sorted(name for name in sources if name.endswith(".c"))
    files = {"modelDescription.xml": description(unit, identifier, guid, compiled)}
    files |= {f"sources/{name}": each.encode() for name, each in sources.items()}
    if compiler:
        system, suffix = _PLATFORMS.get(sys.platform, (sys.platform, "so"))
        bits = 64 if sys.maxsize > 2**32 else 32
        files[f"binaries/{system}{bits}/{identifier}.{suffix}"] = _built(
            compiler, sources, compiled
        )
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # undated, so that the same law gives the same file
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return warnings


def _model_header(unit: Unit, identifier: str, guid: str) -> str:
    starts = {"start_readings": unit.design.y_ss, "start_setpoint": unit.design.setpoint}
    arrays = (
        text.array(f"static const double {n}[]", text.reals(v, False)) for n, v in starts.items()
    )
    names = text.defines({"MODEL_PREFIX": f"{identifier}_", "GUID": text.string(guid)})
    return "\n".join([f"/* {unit.origin} */\n", names, *arrays])


def _compiler() -> list[str]:
    given = os.environ.get("CC", "").strip()
    try:
        choices = [shlex.split(given)] if given else [["cc"], ["gcc"], ["clang"]]
    except ValueError:
        choices = []
    for words in choices:
        if found := shutil.which(words[0]):
            return [str(Path(found).absolute()), *words[1:]]
    lacking = f"CC is {given!r}, which is no program" if given else "there is none here"
    raise InputError(
        f"An FMU's binary needs a C compiler, and {lacking}. Install gcc or clang, or use "
        "--sources-only for a simulator that builds the FMU by itself."
    )


def _built(compiler: list[str], sources: dict[str, str], compiled: list[str]) -> bytes:
    with TemporaryDirectory(prefix="bandlq-") as folder:
        for name, each in sources.items():
            Path(folder, name).write_text(each, encoding="utf-8")
        command = [*compiler, *_FLAGS, *compiled, "-o", "binary"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode or not Path(folder, "binary").is_file():
            said = " ".join(done.stderr.strip().splitlines()[:3]) or "it said nothing"
            raise RunError(f"{compiler[0]} could not build the FMU: {said}")
        built = Path(folder, "binary").read_bytes()
    if _is_foreign(built):
        raise InputError(
            f"{compiler[0]} builds for another processor, so the FMU would not load here. Set CC "
            "to this machine's compiler, or use --sources-only."
        )
    return built


def _is_foreign(binary: bytes) -> bool:
    """Whether its format, word size, byte order or processor differs from an ELF Python's."""
    with suppress(OSError), Path(sys.executable).open("rb") as python:
        own = python.read(20)
        return own[:4] == b"\x7fELF" and (own[:6], own[18:]) != (binary[:6], binary[18:20])
    return False
