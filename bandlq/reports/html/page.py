"""The parts of a report. Each takes plain text and gives HTML."""

import base64
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from bandlq import __version__
from bandlq.reports.plots.style import save_png
from bandlq.reports.report_file import REPORT, START, is_report
from bandlq_model.errors import writing
from bandlq_model.files.output_folder import staging

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTHING_FETCHED = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def verdict(
    tone: Literal["good", "doubtful", "bad"], word: str, text: str, points: Iterable[str] = ()
) -> str:
    items = "".join(f"<li>{escape(point)}</li>" for point in points)
    return (
        f'<section id="verdict" class="{tone}"><strong>{escape(word)}</strong>'
        f"<p>{escape(text)}</p>{items and f'<ul>{items}</ul>'}</section>"
    )


def key_figures(figures: Mapping[str, str | tuple[str, str]]) -> str:
    """A figure may come with a remark, such as whose it is."""

    def card(name: str, figure: str | tuple[str, str]) -> str:
        value, remark = (figure, "") if isinstance(figure, str) else figure
        below = remark and f'<dd class="remark">{escape(remark)}</dd>'
        return f"<div>{_term(name, value)}{below}</div>"

    return f'<dl class="figures">{"".join(card(*pair) for pair in figures.items())}</dl>'


def heading(title: str) -> str:
    return f"<h2>{escape(title)}</h2>"


def details(title: str, paragraphs: Mapping[str, str]) -> str:
    terms = "".join(_term(*pair) for pair in paragraphs.items())
    return terms and f'{title and heading(title)}<dl class="details">{terms}</dl>'


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Nothing, if there are no rows."""

    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(row("td", cells) for cells in rows)
    whole = f"<table>{row('th', header)}{body}</table>"
    return body and f'{heading(title)}<div class="scroll">{whole}</div>'


def picture(source: "Figure | Path", caption: str) -> str:
    png = source.read_bytes() if isinstance(source, Path) else _png(source)
    return (
        f'<figure><img alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def write_report(folder: Path, title: str, parts: Iterable[str]) -> Path | None:
    """Replace the folder's report in one step. None if a file of the user's has that name."""
    path = folder / REPORT
    if os.path.lexists(path) and not is_report(path):
        return None
    style, body = files(__package__).joinpath("page.css").read_text("utf-8"), "\n".join(parts)
    text = (
        f'{START}<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_FETCHED}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n"
        f"<main>\n<h1>{escape(title)}</h1>\n{body}\n"
        f"<footer>Written by bandlq {__version__}.</footer>\n</main>\n</html>\n"
    )
    with writing(path), staging(folder) as stage:
        (stage / REPORT).write_bytes(text.encode(errors="replace"))
        return (stage / REPORT).replace(path)


def _term(name: str, text: str) -> str:
    return f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>"


def _png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    save_png(figure, buffer)
    return buffer.getvalue()
