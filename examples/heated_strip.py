"""From a scikit-fem model to a tested design, in Python: python examples/heated_strip.py [DIR]"""

import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models.poisson import laplace, mass

import bandlq

out = Path(sys.argv[1] if sys.argv[1:] else "out/strip")

# A steel strip, 400 × 100 × 2 mm, that loses heat to the air.
mesh = skfem.MeshTri.init_tensor(np.linspace(0, 0.4, 41), np.linspace(0, 0.1, 11))
basis = skfem.Basis(mesh, skfem.ElementTriP1())
M, K = mass.assemble(basis), laplace.assemble(basis)
nodes = sp.eye_array(mesh.nvertices, format="csr")
heaters, sensors = nodes[0::2], nodes[1::2]  # like the squares of a chessboard
plant = bandlq.Plant(
    E=7850 * 490 * 0.002 * M,
    A=-45 * 0.002 * K - 20 * M,
    B=heaters.T,
    C=sensors,
    mesh=bandlq.Mesh(mesh.p.T, mesh.t.T),
)

# A ramp from 20 K to 60 K above ambient, with heaters that give 0 to 2 W and cannot cool.
ramp = 20 + 100 * (sensors @ mesh.p[0])
problem = bandlq.Problem(plant, Q=1, R=25, limits=(0, 2), setpoint=ramp, neighbours=16, law="auto")

design = bandlq.make_design(problem)
bandlq.save_design(design, out)
run = bandlq.run_hil(design, out / "run", gateways=3)
print(f"The {design.law.kind} law costs {design.cost.gap_to_best:.2%} more than the best possible.")
print(f"The tracking error ends at {run.tracking_error:.3%}. See {run.folder}.")
