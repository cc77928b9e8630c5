"""Write a design's law as C, for the whole plant or for each gateway."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bandlq.codegen.gateways import configs_of, protections
from bandlq.codegen.header import header
from bandlq.codegen.setpoints import own_part, slope_tables
from bandlq.codegen.single import SingleCheck, check_single
from bandlq.codegen.tables import tables
from bandlq.codegen.text import identifiers
from bandlq.codegen.unit import CHECK, LAW, MQTT, PREFIX, Unit, check_prefix, source
from bandlq.codegen.vectors import vectors
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_design.courses.slopes import Slopes, slopes
from bandlq_design.design import Design, require_design
from bandlq_design.progress import Progress, silent
from bandlq_model.errors import InputError, located, writing
from bandlq_model.files.output_folder import check_output_folder, read_manifest, staging
from bandlq_model.files.source import as_path
from bandlq_plant_sim.links.fingerprint import fingerprint

PathLike = str | os.PathLike[str]
MANIFEST, FORMAT = "code.json", "bandlq-code"


@dataclass(frozen=True, eq=False)
class Code:
    """What `generate_code` wrote.

    Attributes
    ----------
    folders : dict of str to pathlib.Path
        The folder of each gateway, by its name. The whole law has one, under the name "".
    files : tuple of pathlib.Path
        Every file.
    period_s : float
        The seconds between two steps: the design's, or those of `fleet`.
    protections : tuple of str
        Which of "trips", "ranges" and "rate limits" the C has, for any channel.
    single : object or None
        The checks of single precision. `radius` and `delayed_radius` are those of the loop with the
        rounded coefficients. `stall` is how far off a command can stay while its sum no longer
        moves, and `resolution` how far the rounding of the readings moves one. Both are shares of
        the actuator's range.
    warnings : tuple of str
        Where the C will not do what the gateways do.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((2, 2))))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     code = bandlq.generate_code(design, folder, gateways=2, single=True)
    >>> list(code.folders), code.single.radius < 1
    (['g0', 'g1'], True)
    """

    folders: dict[str, Path]
    files: tuple[Path, ...]
    period_s: float
    protections: tuple[str, ...]
    single: SingleCheck | None
    warnings: tuple[str, ...]


def generate_code(
    design: Design,
    out: PathLike,
    *,
    gateways: int | str | None = None,
    fleet: PathLike | None = None,
    safety: PathLike | None = None,
    single: bool = False,
    prefix: str | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Code:
    """Write a design's law as plain C99, as the command `bandlq codegen` does.

    The C needs no allocation and no operating system. Its header says how to call it, and the
    subfolder `check` has test vectors from the gateways' own core, with a program that checks them.

    Parameters
    ----------
    design : Design
        The design, from `make_design` or `load_design`.
    out : str or path-like
        The folder to write. Code that was written there earlier is replaced.
    gateways : int or "per-actuator", optional
        Write a subfolder for each of so many gateways. By default the C has the whole law.
    fleet : str or path-like, optional
        A folder of gateway configurations, as from `deploy`, in place of `gateways`. Each gets a
        subfolder, with its own wiring, period and `[safety]`.
    safety : str or path-like, optional
        A TOML file whose `[safety]` table has the rate limits, ranges and trips, such as a site
        file or a faults file. By default there are none.
    single : bool, default False
        Whether to compute in `float`, and not in `double`.
    prefix : str, optional
        What the names in the C and its files start with, in place of "bandlq". Each gateway adds
        its own name. Laws with different prefixes can be linked into one program.
    overwrite : bool, default False
        Whether to replace files that you wrote or changed, or that have another prefix.
    progress : callable, optional
        A function that is called with one message at each stage, such as `print`.

    Returns
    -------
    Code
        The `folders`, and any `warnings`.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or `out` cannot be written.
    DesignError
        With `single`, if the rounded law is unstable or its sums would stall.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((2, 2))))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     code = bandlq.generate_code(design, folder)
    ...     sorted(path.name for path in code.folders[""].glob("*.c"))
    ['bandlq.c', 'bandlq_targets.c']
    """
    require_design(design)
    out, whole = as_path(out), gateways is None and fleet is None
    check_prefix(PREFIX if prefix is None else prefix)
    check_output_folder(out, MANIFEST, FORMAT)
    given = (None if path is None else as_path(path) for path in (fleet, safety))
    configs, warnings = configs_of(design, gateways, *given)
    checked = None
    if single:
        progress("Checking the law in single precision")
        checked = check_single(design, configs[0].period_s)
        warnings += checked.doubts
    words = identifiers([each.name for each in configs])
    prefixes = [f"{prefix}_{word.lower()}" if prefix else PREFIX for word in words]
    units = [
        Unit(design, config, single, (prefix or PREFIX) if whole else own, whole)
        for config, own in zip(configs, prefixes, strict=True)
    ]
    progress("Finding how the steady state moves with the set point")
    found = slopes(design)
    progress("Running the core for the test vectors")
    recorded, contents = vectors(units), dict[str, str]()
    progress("Writing the tables")
    folders = {"" if whole else each.name: out / ("" if whole else each.name) for each in configs}
    for unit, name, tests in zip(units, folders, recorded, strict=True):
        files = law_files(unit, configs, found) | _extras(unit) | {"check/vectors.h": tests}
        contents |= {(Path(name) / file).as_posix(): text for file, text in files.items()}
    _replace(out, contents, {"design": design.id, "prefix": prefix or PREFIX}, overwrite)
    paths = tuple(out / name for name in contents)
    return Code(folders, paths, configs[0].period_s, protections(configs), checked, tuple(warnings))


def law_files(unit: Unit, fleet: Sequence[GatewayConfig], found: Slopes) -> dict[str, str]:
    """All that a program needs to run the law, by name."""
    files = {name: unit.own(source(name)) for name in LAW}
    part = own_part(unit, found)
    files |= {"bandlq.h": header(unit, fleet, part.limited.size), "bandlq_tables.h": tables(unit)}
    files["bandlq_slopes.h"] = slope_tables(unit, part)
    return {unit.own(name): text for name, text in files.items()}


def _extras(unit: Unit) -> dict[str, str]:
    files = {f"check/{name}": source(name) for name in CHECK}
    if not unit.whole:
        files |= {name: source(name) for name in MQTT}
        files["mqtt/bandlq_fingerprint.h"] = (
            "/* Of the partition, the period, [safety] and the targets. `hil` checks it. */\n"
            f'#define BANDLQ_FINGERPRINT "{fingerprint(unit.config)}"\n'
        )
    return {unit.own(name): unit.own(text) for name, text in files.items()}


def _replace(out: Path, contents: dict[str, str], facts: dict[str, str], overwrite: bool) -> None:
    """The manifest has a digest of each file, which tells ours from those that the user changed."""
    data = {name: text.encode() for name, text in contents.items()}
    with writing(out):
        earlier = _earlier_files(out, facts["prefix"], overwrite)
        for name in data if not overwrite else ():
            if os.path.lexists(out / name) and not _is_unchanged(out / name, earlier.get(name)):
                whose = "has your own changes" if name in earlier else "is in the way"
                raise InputError(f"{out / name} {whose}. Move it, or use --overwrite.")
        stale = [n for n in earlier.keys() - data.keys() if _is_unchanged(out / n, earlier[n])]
        digests = {name: hashlib.sha256(each).hexdigest() for name, each in data.items()}
        manifest = {"format": FORMAT, "version": 1, **facts, "files": digests}
        data[MANIFEST] = json.dumps(manifest, indent=2).encode() + b"\n"
        with staging(out) as stage:
            for number, (name, each) in enumerate(data.items()):
                (stage / str(number)).write_bytes(each)
                (out / name).parent.mkdir(parents=True, exist_ok=True)
            for number, name in enumerate(data):
                (stage / str(number)).replace(out / name)
        for name in stale:
            (out / name).unlink()
            with suppress(OSError):
                os.removedirs((out / name).parent)


def _earlier_files(out: Path, prefix: str, overwrite: bool) -> dict[str, str]:
    if not (out / MANIFEST).exists():
        return {}
    with located(out):
        manifest = read_manifest(out / MANIFEST, FORMAT)
    if manifest.get("prefix") != prefix and not overwrite:
        raise InputError(
            f"{out} holds a law with the prefix {manifest.get('prefix')!r}. Give each law a folder "
            "of its own, or use --overwrite."
        )
    files = manifest.get("files")
    inside = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*")
    return {n: d for n, d in files.items() if inside.fullmatch(n)} if type(files) is dict else {}


def _is_unchanged(path: Path, digest: str | None) -> bool:
    """Git for Windows changes the ends of lines, which is no change of the user's."""
    if not path.is_file():
        return False
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest() == digest
