"""Haber and Verhaegen, "Sparsity Preserving Optimal Control of Discretized PDE Systems".

The paper is arXiv:1801.05194. Its P is −W here, and its Ā is A.
"""
