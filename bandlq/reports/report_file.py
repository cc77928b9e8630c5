"""Where a folder keeps its HTML report, and how to tell it from a user's file of that name."""

from pathlib import Path

REPORT = "report.html"
START = '<!doctype html>\n<html lang="en">\n<meta name="generator" content="bandlq">\n'


def is_report(path: Path) -> bool:
    """Whether bandlq wrote this file."""
    try:
        with path.open("rb") as file:
            return file.read(len(START)) == START.encode()
    except OSError:
        return False


def report_line(folder: Path) -> str:
    """Where the report is, for a summary."""
    path = folder / REPORT
    return str(path) if is_report(path) else f"Not written, since {path} is not bandlq's own."
