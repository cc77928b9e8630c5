"""Dense solutions on overlapping patches of the mesh, each kept only near its centre."""
