"""One reader for each format. Each has NAME, recognises(source) and read(source)."""
