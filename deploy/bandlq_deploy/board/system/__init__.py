"""The board's own users, files, programs and services."""
