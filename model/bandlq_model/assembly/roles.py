"""Which variable is which matrix. It decides only what the rest of the model settles."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from bandlq_model.assembly.variables import ROLES, Variables
from bandlq_model.errors import InputError
from bandlq_model.linalg import is_symmetric
from bandlq_model.matrices.contents import MATLAB_OBJECT
from bandlq_model.notes import Doubt

_PLAIN = {role: role for role in ROLES}
_COMSOL_STATE = _PLAIN | {"A": "MA", "B": "MB", "E": "Mc"}  # from mphstate
_COMSOL_MATRIX = _PLAIN | {"K": "Kc", "D": "Dc", "M": "Ec", "E": "Ec"}  # from mphmatrix
_LOWER_CASE = {role: role.lower() for role in ROLES}
_IN_A_PROBLEM = "under [model] in a problem file"


def find_roles(variables: Variables, given: Mapping[str, str], own_C: bool) -> dict[str, str]:
    """A reference for each role that the model has: E and A, or M, D and K, and B and C.

    A role that is not `given` takes the variable of its name, unless a given role has claimed that
    variable. `own_C` says that the model has to supply the output.
    """
    first, second = given.keys() & {"E", "A"}, given.keys() & {"M", "D", "K"}
    if first and second:
        raise InputError(
            f"{min(first)} belongs to a first-order model and {min(second)} to a "
            "second-order one. Give either E and A, or M, D and K."
        )
    roles = _Roles(variables, given, own_C)
    if second or (not first and "A" not in roles.found and "K" in roles.found):
        return roles.second_order() if second or roles.nonzero("M") else roles.without_mass()
    return roles.first_order()


class _Roles:
    def __init__(self, variables: Variables, given: Mapping[str, str], own_C: bool) -> None:
        self._variables, self._given, self._own_C = variables, given, own_C
        values, claimed = variables.values, set(map(variables.name, given.values()))
        names = _PLAIN
        if "Kc" in values and values.keys() & {"Dc", "Ec"} and not values.keys() & {"A"}:
            names = _PLAIN if "K" in claimed else _COMSOL_MATRIX
        elif not values.keys() & {"A", "K"}:
            names = _COMSOL_STATE if "MA" in values else names
            if "MA" not in values and values.keys() & {"a", "k"}:
                # A lone number of such a name is a parameter.
                small = {name for name, v in values.items() if getattr(v, "shape", 0) == (1, 1)}
                names = {
                    r: r if r in values else n for r, n in _LOWER_CASE.items() if n not in small
                }
        self.found = {
            role: name
            for role, name in names.items()
            if name in values
            and name not in claimed
            and 0 not in getattr(values[name], "shape", ())
        } | dict(given)
        if not self.found.keys() & {"A", "K"}:
            for name, value in values.items():
                if value is MATLAB_OBJECT:
                    raise InputError(f"{name} is {value.what}.")

    def nonzero(self, role: str) -> bool:
        return role in self.found and self._peek(role).nnz > 0

    def first_order(self) -> dict[str, str]:
        found = self.found
        if "A" not in found:
            return self._keep("EABC")
        if "E" not in found and self.nonzero("M"):
            raise InputError(
                f'The model has an M but no E. If M is the mass matrix, set E = "{found["M"]}" '
                f"{_IN_A_PROBLEM}."
            )
        if "A" not in self._given and self.nonzero("D"):
            raise InputError(
                "The model has a feedthrough D, but bandlq takes y = C x only. To leave D out, "
                f'set A = "{found["A"]}" {_IN_A_PROBLEM}.'
            )
        if "E" not in found and self._variables.name(found["A"]) == "K" and self._C_is_material():
            raise InputError(
                "The variable C could be the heat capacity or the output. "
                f'Set E = "C" or C = "C" {_IN_A_PROBLEM}.'
            )
        return self._keep("EABC")

    def second_order(self) -> dict[str, str]:
        if "D" not in self.found and "C" not in self._given and "C" in self.found:
            rows, columns = self._peek("C").shape if self._own_C else (0, 1)
            if (rows == columns and self._fits("C")) or self._C_is_material():
                raise InputError(
                    "The variable C could be the output or the damping. In a problem file, set "
                    f'C = "{self.found["C"]}" or D = "{self.found["C"]}" under [model].'
                )
        return self._keep("MDKBC")

    def without_mass(self) -> dict[str, str]:
        """K with no mass is conduction, if exactly one variable can be the capacity."""
        K, why = self.found["K"], "M is zero" if "M" in self.found else "there is no M"
        if self.nonzero("E"):
            raise InputError(
                "The model has K and E, so E could be a heat capacity or, as in COMSOL, a mass. "
                f'Set E = "E" and A = "-{K}", or M = "E", {_IN_A_PROBLEM}.'
            )
        capacity = "D" if self.nonzero("D") else "C"
        if capacity == "C" and not self._C_is_material(or_ones="M" in self.found):
            raise InputError(
                f"The model has K, but {why} and nothing is plainly a heat capacity. For heat, set "
                f'A = "-{K}" and E to the capacity {_IN_A_PROBLEM}. For a structure, set M.'
            )
        E = self.found.pop(capacity)
        self._variables.notes.append(
            f"{E} is read as the heat capacity, since {why}: E = {E} and A = −{K}."
        )
        if K == "K" and self._variables.values.keys() >= {"N", "L"}:
            doubt = "COMSOL's constraints N are not applied. Export Kc and Dc, which have them."
            self._variables.notes.append(Doubt(doubt))
        return {"E": E, "A": f"-{K}"} | self._keep("BC")

    def _keep(self, roles: str) -> dict[str, str]:
        return {role: self.found[role] for role in roles if role in self.found}

    def _peek(self, role: str) -> sp.csr_array:
        return self._variables.meaning(self.found[role], role).matrix

    def _fits(self, role: str) -> bool:
        lead = "K" if "K" in self.found else "A"
        return lead in self.found and self._peek(role).shape == self._peek(lead).shape

    def _C_is_material(self, or_ones: bool = False) -> bool:
        """Whether C is symmetric, has no negative diagonal entry, and does not just select."""
        if "C" in self._given or "C" not in self.found:
            return False
        try:
            found = self._variables.meaning(self.found["C"], "C")
        except InputError:  # it is reported if the output is needed
            return False
        C = found.matrix
        if not C.nnz or not self._fits("C") or not (found.half or is_symmetric(C)):
            return False
        return bool(C.diagonal().min() >= 0 and (or_ones or np.any(C.data != 1)))
