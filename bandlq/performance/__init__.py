"""What a process engineer asks of a loop, as figures. See docs/reference/reports.md."""
