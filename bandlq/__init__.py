"""Banded LQ control of finite-element plants, from the model to running gateway daemons.

For a plant `E x' = A x + B u`, `y = C x` with many actuators and sensors, bandlq designs a nearly
optimal law in which each actuator listens to a few nearby sensors only. The law runs on *gateways*:
processes, usually one on each board, that each drive some actuators and trade samples with their
neighbours. The gateways of one plant are a *fleet*.

The work has five stages, and `help` on any name below tells the rest.

- Model. Build a `Plant` from matrices, or read one with `load_plant`. `from_control` and
  `from_pymor` convert models of other libraries, and `bandlq.models` has ready-made ones.
  `fit` corrects a model from a log of the real plant, and `identify` finds one from the log alone.
- Design. State a `Problem`, or read one with `load_problem`. `make_design` gives a checked
  `Design`, which `save_design` and `load_design` store. Its steps can also be called alone: `lqr`,
  `output_feedback` and `steady_state`.
- Test. `run_hil` runs real gateways against the simulated plant, and `export_results` writes the
  run as CSV or VTK. `simulate` gives the same trace within your own process. `law_to_control` and
  `loop_to_control` give the law and the closed loop to python-control.
- Deploy. `deploy` writes what each board needs. `partition` shows how a gain would be shared among
  gateways. `generate_code` writes the law as C, for where Python cannot run.
- Operate. `open_fleet` gives the status of a running fleet, and changes its set point or its
  design. `bandlq.watch` serves a live page of it.

`lyap` solves sparse Lyapunov equations, and `bandlq.paper` has the algorithms of the paper on which
the design builds. Every foreseen failure is a `BandlqError`.

Notes
-----
Matrices go in as nested lists, or as any numpy or scipy.sparse type. They come out as
`scipy.sparse.csr_array`, in your own order of states.

The numerical kernels compile on first use and are cached on disk. `NUMBA_CACHE_DIR` moves that
cache, and `NUMBA_NUM_THREADS` sets how many threads they use on plants of 1,500 states or more.
numba's OpenMP threads do not survive `fork`, so give `multiprocessing` the "spawn" start method.

Names load on first use, so that the command `bandlq node` loads neither scipy nor numba.

Examples
--------
Hold a heated square near 1 degree, with 18 heaters that each listen to four sensors:

>>> import bandlq
>>> plant = bandlq.models.heat((6, 6))
>>> problem = bandlq.Problem(plant, Q=100.0, limits=(0, 5), setpoint=1.0, neighbours=4)
>>> design = bandlq.make_design(problem)
>>> design.K.shape, design.K.nnz, design.stability.stable
((18, 18), 72, True)
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bandlq import models as models
    from bandlq import paper as paper
    from bandlq import watch as watch
    from bandlq.codegen.write import Code as Code
    from bandlq.codegen.write import generate_code as generate_code
    from bandlq.deployment import Deployment as Deployment
    from bandlq.deployment import deploy as deploy
    from bandlq.export.files import export_results as export_results
    from bandlq.fitting import fit as fit
    from bandlq.fitting import identify as identify
    from bandlq.fleet.fleet import open_fleet as open_fleet
    from bandlq.hil.in_process import simulate as simulate
    from bandlq.hil.run import run_hil as run_hil
    from bandlq.hil_run import HilRun as HilRun
    from bandlq.learning.result import Estimate as Estimate
    from bandlq.learning.result import Fit as Fit
    from bandlq.simulation.state_space import law_to_control as law_to_control
    from bandlq.simulation.state_space import loop_to_control as loop_to_control
    from bandlq_design.design import Design as Design
    from bandlq_design.design import make_design as make_design
    from bandlq_design.folder import load_design as load_design
    from bandlq_design.folder import save_design as save_design
    from bandlq_design.law import Controller as Controller
    from bandlq_design.lyap import LyapunovSolution as LyapunovSolution
    from bandlq_design.lyap import lyap as lyap
    from bandlq_design.output_gain.choose import output_feedback as output_feedback
    from bandlq_design.partition import Partition as Partition
    from bandlq_design.partition import partition as partition
    from bandlq_design.riccati.lqr import lqr as lqr
    from bandlq_design.riccati.solution import LqrSolution as LqrSolution
    from bandlq_design.steady_state.target import SteadyState as SteadyState
    from bandlq_design.steady_state.target import steady_state as steady_state
    from bandlq_model.assembly.plant_npz import save_plant as save_plant
    from bandlq_model.builders.perforated_plate import perforated_plate as perforated_plate
    from bandlq_model.errors import BandlqError as BandlqError
    from bandlq_model.errors import ConvergenceWarning as ConvergenceWarning
    from bandlq_model.errors import DesignError as DesignError
    from bandlq_model.errors import InputError as InputError
    from bandlq_model.errors import InputWarning as InputWarning
    from bandlq_model.errors import RunError as RunError
    from bandlq_model.logs.log import Log as Log
    from bandlq_model.logs.read import read_log as read_log
    from bandlq_model.matrices.read import read_matrix as read_matrix
    from bandlq_model.plant.interop import from_control as from_control
    from bandlq_model.plant.interop import from_pymor as from_pymor
    from bandlq_model.plant.interop import to_control as to_control
    from bandlq_model.plant.interop import to_pymor as to_pymor
    from bandlq_model.plant.mesh import Mesh as Mesh
    from bandlq_model.plant.plant import Plant as Plant
    from bandlq_model.problem.load_plant import load_plant as load_plant
    from bandlq_model.problem.problem import Problem as Problem
    from bandlq_model.problem.problem import load_problem as load_problem

_EXPORTS = {
    "bandlq.codegen.write": ("Code", "generate_code"),
    "bandlq.deployment": ("Deployment", "deploy"),
    "bandlq.export.files": ("export_results",),
    "bandlq.fitting": ("fit", "identify"),
    "bandlq.fleet.fleet": ("open_fleet",),
    "bandlq.hil.in_process": ("simulate",),
    "bandlq.hil.run": ("run_hil",),
    "bandlq.hil_run": ("HilRun",),
    "bandlq.learning.result": ("Estimate", "Fit"),
    "bandlq.simulation.state_space": ("law_to_control", "loop_to_control"),
    "bandlq_design.design": ("Design", "make_design"),
    "bandlq_design.folder": ("load_design", "save_design"),
    "bandlq_design.riccati.lqr": ("lqr",),
    "bandlq_design.lyap": ("LyapunovSolution", "lyap"),
    "bandlq_design.output_gain.choose": ("output_feedback",),
    "bandlq_design.law": ("Controller",),
    "bandlq_design.partition": ("Partition", "partition"),
    "bandlq_design.riccati.solution": ("LqrSolution",),
    "bandlq_design.steady_state.target": ("SteadyState", "steady_state"),
    "bandlq_model.errors": (
        "BandlqError",
        "ConvergenceWarning",
        "DesignError",
        "InputError",
        "InputWarning",
        "RunError",
    ),
    "bandlq_model.plant.interop": ("from_control", "from_pymor", "to_control", "to_pymor"),
    "bandlq_model.problem.load_plant": ("load_plant",),
    "bandlq_model.plant.mesh": ("Mesh",),
    "bandlq_model.assembly.plant_npz": ("save_plant",),
    "bandlq_model.builders.perforated_plate": ("perforated_plate",),
    "bandlq_model.plant.plant": ("Plant",),
    "bandlq_model.problem.problem": ("Problem", "load_problem"),
    "bandlq_model.logs.log": ("Log",),
    "bandlq_model.logs.read": ("read_log",),
    "bandlq_model.matrices.read": ("read_matrix",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_MODULES = ("models", "paper", "watch")

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(f"bandlq.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'bandlq' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, *_MODULES, "__version__"]
