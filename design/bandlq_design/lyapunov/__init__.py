"""The generalized Lyapunov equation Eᵀ Z A + Aᵀ Z E + W = 0, for a sparse Z."""
