"""What `bandlq codegen` prints."""

import shlex
from pathlib import Path

from bandlq.codegen.write import Code
from bandlq.reports.words import digits, duration, labelled
from bandlq_design.design import Design
from bandlq_model.wording import count, listed, some

_MOST_LISTED = 8
UNPROTECTED = "It has no trips, ranges or rate limits. Those come from a [safety] table."


def code_text(code: Code, design: Design, out: Path) -> str:
    (first, *_), whole = code.folders.values(), "" in code.folders
    header = min((path for path in code.files if path.parent == first), key=lambda p: len(p.name))
    kind = "an observer" if design.observer else "a static gain"
    sums = " with integral action" * bool(design.integral)
    paragraphs: dict[str, str | list[str]] = {
        "Design": f"{design.id}, {kind}{sums}, every {duration(code.period_s)}.",
        "Header": f"{header.with_suffix('.h')} says how to call it, and what it leaves to you.",
        "Safety": f"It has {listed(code.protections)}." if code.protections else UNPROTECTED,
    }
    if not whole:
        paragraphs["Gateways"] = f"{some(list(code.folders), _MOST_LISTED)}."
    if single := code.single:
        paragraphs["Single"] = (
            "The loop is stable with the rounded coefficients, also a period late."
            + " No sum stalls." * bool(design.integral)
            + f" Rounded readings move a command by up to {digits(single.resolution)} of its range."
            * bool(single.resolution)
        )
    if code.warnings:
        paragraphs["Warning"] = list(code.warnings[:_MOST_LISTED])
    what = "the whole law" if whole else count(len(code.folders), "gateway")
    title = f"Wrote {what} as C in {'single' if single else 'double'} precision to {out}"
    check = (
        f"cc -O2 -I. check/check.c {header.with_suffix('.c').name} -o check/check && check/check"
    )
    step = f"  (cd {shlex.quote(str(first))} && {check})"
    return "\n".join([labelled(title, paragraphs), "Check it with your compiler:", step])
