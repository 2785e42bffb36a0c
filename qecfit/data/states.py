"""The names of one logical qubit's six eigenstates, and the records that measure one in another basis."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

AXES = "XYZ"


class Eigenstate(NamedTuple):
    """The Pauli of which a state is an eigenstate, and its eigenvalue, 1 or -1."""

    pauli: str
    sign: int


# Each state's usual name comes first.
_NAMES = {
    Eigenstate("X", 1): "+ plus",
    Eigenstate("X", -1): "- minus",
    Eigenstate("Y", 1): "+i i i+ +j plusi",
    Eigenstate("Y", -1): "-i i- -j minusi",
    Eigenstate("Z", 1): "0 zero",
    Eigenstate("Z", -1): "1 one",
}
_WITH_LETTER = {1: "{}0 {}+ +{} plus{} {}plus", -1: "{}1 {}- -{} minus{} {}minus"}
_STATE_OF_NAME = {
    name: state
    for state, names in _NAMES.items()
    for name in f"{names} {_WITH_LETTER[state.sign].replace('{}', state.pauli.lower())}".split()
}
_CIRCULAR = {"r": Eigenstate("Y", 1), "l": Eigenstate("Y", -1)}
_SIGN_OF_NAME = {"+1": 1, "-1": -1, "g": 1, "e": -1, "up": 1, "down": -1}
USUAL_NAMES = {state: names.split()[0] for state, names in _NAMES.items()}
# A cross term's failure probability starts near one half, and that of a state in its own basis near zero.
_STARTS_RANDOM = 0.25


def eigenstate(name: str, *, circular: bool = True) -> Eigenstate | None:
    """Read the name of a state, or return None. `circular` admits ``r`` and ``l`` for +i and -i.

    >>> [tuple(eigenstate(name)) for name in ("0", "|-i⟩_L", "X1", "r")], eigenstate("north")
    ([('Z', 1), ('Y', -1), ('X', -1), ('Y', 1)], None)
    """
    bare = re.sub(r"[\s|>⟩〉_'$\\{}]|rangle", "", name.casefold().replace("−", "-"))
    return (_CIRCULAR.get(bare) if circular else None) or _STATE_OF_NAME.get(bare.removesuffix("l"))


def eigenvalue_signs(prep: NDArray[Any]) -> NDArray[np.int64]:
    """Return the eigenvalue of each record's prepared state, 1 or -1, or 0 where its name does not say.

    >>> tuple(eigenvalue_signs(np.array(names)).tolist() for names in (["-X", "0", "e", "?"], ["1", "-1"]))
    ([-1, 1, -1, 0], [1, -1])
    """
    codes, names = pd.factorize(prep)
    # Beside -1, the name 1 is an eigenvalue and no ket.
    known = _SIGN_OF_NAME | ({"1": 1} if "-1" in names else {})
    signs = [known.get(name.casefold()) or (eigenstate(name) or ("", 0))[1] for name in names]
    return np.array([*signs, 0], dtype=np.int64).take(np.asarray(codes, dtype=np.intp))


def find_cross_terms(
    prep: NDArray[Any], pauli: NDArray[Any], cycles: NDArray[Any], shots: NDArray[Any], errors: NDArray[Any]
) -> NDArray[np.bool_]:
    """Mark the records of one qubit's experiment that measure an eigenstate of one Pauli in another.

    Labs also write 0 and 1, or + and -, for the two eigenvalues of whichever basis is measured. So 0 and 1
    alone never make cross terms. Nor does a basis that lacks its own eigenstates and starts near no failures.
    """
    codes, names = pd.factorize(prep)
    axes = np.array([state.pauli if (state := eigenstate(name)) else "" for name in names], dtype=object)
    crossed = np.zeros(len(prep), dtype=bool)
    for basis in AXES if set(axes) - {"Z", ""} else ():
        measured = pauli == basis
        others = measured & (axes[codes] != "") & (axes[codes] != basis)
        if (taken := others & (shots > 0)).any() and not (axes[codes][measured] == basis).any():
            first = taken & (cycles == cycles[taken].min())
            others &= errors[first].sum() > _STARTS_RANDOM * shots[first].sum()
        crossed |= others
    return crossed
