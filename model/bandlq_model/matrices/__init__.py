"""Read matrices from the files that other tools export."""
