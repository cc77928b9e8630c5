"""What the page takes from the design: its zones, and the shape that they lie on."""
