"""Fields on a plant's mesh, as VTK files for ParaView."""

import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import meshio
import numpy as np

from bandlq.reports.plots.graph_layout import graph_layout
from bandlq.shapes.cells import filling
from bandlq.shapes.nodes import node_graph
from bandlq_design.design import Design
from bandlq_design.kernels import Array
from bandlq_model.arrays import Floats, in_space
from bandlq_model.plant.second_order import node_count

_CELL_TYPES = {2: "line", 3: "triangle", 4: "tetra"}
_UNIT_KEY = '<InformationKey name="UNITS_LABEL" location="vtkDataArray">{}</InformationKey>'
_STATE_ARRAY = re.compile(rb'<DataArray [^>]*Name="x(_ss)?"[^>]*>[^<]*')


class FieldWriter:
    """Writes states on the design's mesh, or without one on a layout of the matrices' graph."""

    def __init__(self, design: Design) -> None:
        plant, mesh = design.plant.body, design.plant.mesh
        self._design, self._nodes = design, node_count(plant)
        graph = node_graph(plant)
        points = graph_layout(graph) if mesh is None else mesh.points[: self._nodes]
        self._points = in_space(points)
        cells = None if mesh is None else mesh.triangles
        if mesh is not None and cells is None:
            cells = filling(points, graph)
        self._cells = {} if cells is None else {_CELL_TYPES[cells.shape[1]]: cells}
        # ParaView shows only the points that belong to a cell.
        alone = np.setdiff1d(np.arange(self._nodes), [*self._cells.values()])
        if alone.size:
            self._cells["vertex"] = alone.astype(np.int32)[:, None]
        self._fixed = self._named("x_ss", design.x_ss) | {
            "actuator": self._touched(abs(plant.B).sum(axis=1)),
            "sensor": self._touched(abs(plant.C).sum(axis=0)),
        }

    def write(self, path: Path, x: Floats | None = None, u: Floats | None = None) -> None:
        """The state x under the commands u, or without them the design's steady state."""
        design, fields = self._design, dict(self._fixed)
        fields["input"] = (design.plant.body.B @ (design.u_ss if u is None else u))[-self._nodes :]
        if x is not None:
            fields = self._named("x", x) | fields
        kind = "vtu" if path.suffix.lower() == ".vtu" else "vtk42"  # which every ParaView reads
        meshio.write(path, meshio.Mesh(self._points, self._cells, fields), kind)
        if unit := design.plant.state_unit:
            path.write_bytes(_with_unit(path.read_bytes(), kind, unit))

    def _named(self, name: str, x: Floats) -> dict[str, Floats]:
        x = x[: self._design.plant.body.states]  # a lag is no part of the field
        velocity = {f"{name}_velocity": x[self._nodes :]} if x.size > self._nodes else {}
        return {name: x[: self._nodes]} | velocity

    def _touched(self, weight: Floats) -> Array:
        """1 at each node with a weight on any of its states."""
        return np.asarray(weight.reshape(-1, self._nodes).any(axis=0), np.uint8)


def _with_unit(file: bytes, kind: str, unit: str) -> bytes:
    """The unit of the states, as VTK's key on their arrays, or in a legacy file's title."""
    if kind != "vtu":
        version, _, rest = file.split(b"\n", 2)
        return b"\n".join([version, f"x and x_ss in {unit}".encode()[:255], rest])
    key = _UNIT_KEY.format(escape(unit))
    return _STATE_ARRAY.sub(lambda array: array[0] + key.encode("ascii", "xmlcharrefreplace"), file)


def write_collection(path: Path, files: Mapping[str, float]) -> None:
    """ParaView's index of a series: each file, relative to `path`, and its time."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for file, time_s in files.items():
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time_s), part="0", file=file)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
