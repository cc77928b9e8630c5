"""Read and write files safely, whatever their format."""
