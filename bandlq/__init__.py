"""Banded LQ control of finite-element plants, from the model to running gateway daemons.

Names load on first use, so that `bandlq node` pays for neither scipy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bandlq import models as models
    from bandlq import paper as paper
    from bandlq.deployment import Deployment as Deployment
    from bandlq.deployment import deploy as deploy
    from bandlq.export.files import export_results as export_results
    from bandlq.fleet import open_fleet as open_fleet
    from bandlq.hil import HilRun as HilRun
    from bandlq.hil import run_hil as run_hil
    from bandlq_design.design import Design as Design
    from bandlq_design.design import make_design as make_design
    from bandlq_design.folder import load_design as load_design
    from bandlq_design.folder import save_design as save_design
    from bandlq_design.lqr import lqr as lqr
    from bandlq_design.lyapunov.lyap import LyapunovSolution as LyapunovSolution
    from bandlq_design.lyapunov.lyap import lyap as lyap
    from bandlq_design.output_feedback import output_feedback as output_feedback
    from bandlq_design.partition import Partition as Partition
    from bandlq_design.partition import partition as partition
    from bandlq_design.solution import LqrSolution as LqrSolution
    from bandlq_design.steady_state import SteadyState as SteadyState
    from bandlq_design.steady_state import steady_state as steady_state
    from bandlq_model.errors import BandlqError as BandlqError
    from bandlq_model.errors import ConvergenceWarning as ConvergenceWarning
    from bandlq_model.errors import DesignError as DesignError
    from bandlq_model.errors import InputError as InputError
    from bandlq_model.errors import InputWarning as InputWarning
    from bandlq_model.errors import RunError as RunError
    from bandlq_model.exchange import from_control as from_control
    from bandlq_model.exchange import from_pymor as from_pymor
    from bandlq_model.exchange import to_control as to_control
    from bandlq_model.exchange import to_pymor as to_pymor
    from bandlq_model.loading import load_plant as load_plant
    from bandlq_model.mesh import Mesh as Mesh
    from bandlq_model.model_files import save_plant as save_plant
    from bandlq_model.perforated_plate import perforated_plate as perforated_plate
    from bandlq_model.plant import Plant as Plant
    from bandlq_model.problem import Problem as Problem
    from bandlq_model.problem import load_problem as load_problem
    from bandlq_model.readers import read_matrix as read_matrix

_EXPORTS = {
    "bandlq.deployment": ("Deployment", "deploy"),
    "bandlq.export.files": ("export_results",),
    "bandlq.fleet": ("open_fleet",),
    "bandlq.hil": ("HilRun", "run_hil"),
    "bandlq_design.design": ("Design", "make_design"),
    "bandlq_design.folder": ("load_design", "save_design"),
    "bandlq_design.lqr": ("lqr",),
    "bandlq_design.lyapunov.lyap": ("LyapunovSolution", "lyap"),
    "bandlq_design.output_feedback": ("output_feedback",),
    "bandlq_design.partition": ("Partition", "partition"),
    "bandlq_design.solution": ("LqrSolution",),
    "bandlq_design.steady_state": ("SteadyState", "steady_state"),
    "bandlq_model.errors": (
        "BandlqError",
        "ConvergenceWarning",
        "DesignError",
        "InputError",
        "InputWarning",
        "RunError",
    ),
    "bandlq_model.exchange": ("from_control", "from_pymor", "to_control", "to_pymor"),
    "bandlq_model.loading": ("load_plant",),
    "bandlq_model.mesh": ("Mesh",),
    "bandlq_model.model_files": ("save_plant",),
    "bandlq_model.perforated_plate": ("perforated_plate",),
    "bandlq_model.plant": ("Plant",),
    "bandlq_model.problem": ("Problem", "load_problem"),
    "bandlq_model.readers": ("read_matrix",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_MODULES = ("models", "paper")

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
