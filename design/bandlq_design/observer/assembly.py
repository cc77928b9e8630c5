"""Put the rows of all windows together, and move an observer between coordinates."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.window import Windows
from bandlq_design.coarse.zones import strongest
from bandlq_design.law import Observer
from bandlq_design.observer.cut import Block, Rows
from bandlq_design.sparsity.natural import Natural
from bandlq_design.sparsity.scaling import Axis, moved
from bandlq_model.arrays import Indices, row_of_entries

_SINGLE = 1e-30, 1e30  # sizes that single precision holds well


def assembled(parts: list[Rows], windows: Windows, partners: Indices, period_s: float) -> Observer:
    """In natural coordinates. The sum of actuator i answers for sensor `partners[i]`, if any."""
    plant, means = windows.body.plant, windows.means
    (p, m), coarse = (plant.sensors, plant.actuators), means.zones.size
    k = coarse + m
    shapes = {"A": (k, k), "F": (m, k), "L": (k, p), "K": (m, p), "Ki": (m, p), "H": (p, k)}
    found = {
        name: _matrix([block for part in parts for block in part.blocks[name]], shape)
        for name, shape in (shapes | {"B": (coarse, m)}).items()
    }
    zones, Ki, B = np.append(means.zones, np.arange(m)), found.pop("Ki"), found.pop("B")
    nearest = np.where(partners >= 0, partners, strongest(found["K"]))
    return Observer(
        **found,
        commands=coarse + np.arange(m),
        zones=zones,
        anchors=nearest[zones],
        means=sp.block_array([[means.rows, -B], [None, sp.eye_array(m)]], format="csr"),
        Ki=Ki / period_s if Ki.nnz else None,
        beside=_beside(windows, partners >= 0) if Ki.nnz else None,
    )


def users_observer(observer: Observer, natural: Natural) -> Observer:
    """On the user's channels. The states stay as they are, but for those that hold commands."""
    inputs, outputs = natural.inputs.backwards(), natural.outputs.backwards()
    states = _state_axis(observer, natural.inputs.scale)
    per_state, n = states.reciprocal(), natural.plant.states
    plants = natural.states.reciprocal().backwards(), natural.inputs.reciprocal().backwards()
    both = Axis(
        np.append(plants[0].order, n + plants[1].order), np.append(plants[0].scale, plants[1].scale)
    )
    return Observer(
        K=_moved(observer.K, inputs, outputs),
        F=_moved(observer.F, inputs, per_state),
        H=_moved(observer.H, natural.outputs.reciprocal().backwards(), per_state),
        A=_single(_moved(observer.A, states, per_state)),
        L=_single(_moved(observer.L, states, outputs)),
        commands=observer.commands[inputs.order],
        zones=natural.inputs.order[observer.zones],
        anchors=natural.outputs.order[observer.anchors],
        means=_moved(observer.means, states, both),
        Ki=None if observer.Ki is None else _moved(observer.Ki, inputs, outputs),
        beside=None if observer.beside is None else _moved(observer.beside, inputs, plants[1]),
    )


def natural_dynamics(observer: Observer, natural: Natural) -> Observer:
    """The reverse of `users_observer`, for all that a check of the loop needs."""
    commands = observer.commands[natural.inputs.order]
    zones = np.argsort(natural.inputs.order)[observer.zones]
    observer = replace(observer, commands=commands, zones=zones)
    states = _state_axis(observer, natural.inputs.scale)
    per_state, per_output = states.reciprocal(), natural.outputs.reciprocal()
    return replace(
        observer,
        K=natural.output_gain(observer.K),
        F=_moved(observer.F, natural.inputs.reciprocal(), states),
        H=_moved(observer.H, natural.outputs, states),
        A=_moved(observer.A, per_state, states),
        L=_moved(observer.L, per_state, per_output),
        Ki=None if observer.Ki is None else natural.output_gain(observer.Ki),
    )


def _state_axis(observer: Observer, per_input: np.ndarray) -> Axis:
    scale = np.ones(observer.states)
    scale[observer.commands] = per_input
    return Axis(np.arange(observer.states), scale)


def _beside(windows: Windows, summing: np.ndarray) -> sp.csr_array:
    """Equal loads are those that drive their pads equally hard."""
    body = windows.body
    drive = abs(body.pads) @ (np.ones(body.plant.states) if body.smooth is None else body.smooth)
    sign = np.sign(body.pads.sum(axis=1))
    drive = np.where(drive > 0, drive, 1.0) * sign
    links = windows.zones.graph.tocoo()
    row, column = links.row, links.col
    kept = (row != column) & summing[row] & summing[column] & (sign[row] * sign[column] != 0)
    row, column = row[kept], column[kept]
    return sp.csr_array((drive[column] / drive[row], (row, column)), links.shape)


def _matrix(blocks: list[Block], shape: tuple[int, int]) -> sp.csr_array:
    none = [np.empty(0, np.int32)]
    rows = [np.repeat(b.rows.astype(np.int32), b.columns.size) for b in blocks]
    columns = [np.tile(b.columns.astype(np.int32), b.rows.size) for b in blocks]
    values = np.concatenate(none + [b.values.ravel() for b in blocks], dtype=float)
    return sp.csr_array(
        (values, (np.concatenate(none + rows), np.concatenate(none + columns))), shape
    )


def _moved(matrix: sp.csr_array, rows: Axis, columns: Axis) -> sp.csr_array:
    return moved(matrix, rows, columns).sorted_indices()


def _single(matrix: sp.csr_array) -> sp.csr_array:
    """A gateway keeps it in half the memory. In absurd units it stays as it is."""
    sizes = np.bincount(row_of_entries(matrix), abs(matrix.data))
    if ((sizes == 0) | ((sizes > _SINGLE[0]) & (sizes < _SINGLE[1]))).all():
        matrix.data = matrix.data.astype(np.float32).astype(float)
    return matrix
