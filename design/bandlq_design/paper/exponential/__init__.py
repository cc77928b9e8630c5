"""Algorithm 3, a sparse matrix exponential, and the first guess of Z that it gives."""
