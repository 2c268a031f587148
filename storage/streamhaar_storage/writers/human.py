"""cBioPortal and GISTIC2 know the human chromosomes 1 to 22, X and Y, and stop at any other."""

import re
import warnings

import numpy as np

from ..errors import DataWarning, InputError, some_of
from ..lazy import Array

_KNOWN = {*map(str, range(1, 23)), "X", "Y"}


def human_names(names: Array, tool: str) -> Array:
    """Each chromosome's name without `chr`, or "" where the tool does not know it."""
    bare = [re.sub(r"^(CHR)?0*", "", str(name).upper()) for name in names]
    # Most programs number X and Y 23 and 24. Affymetrix skips 23.
    numbered = (
        {"23": "X", "24": "Y"} if "23" in bare else {"24": "X", "25": "Y"} if "25" in bare else {}
    )
    numbered = {
        number: name for number, name in numbered.items() if number in bare and name not in bare
    }
    if numbered:
        changes = " and ".join(f"{number} as {name}" for number, name in numbered.items())
        warnings.warn(f"for {tool}, chromosome {changes}", DataWarning, stacklevel=2)
    human = np.array([numbered.get(name, name if name in _KNOWN else "") for name in bare], object)
    known = human[human != ""]
    if not len(known) or len(set(known)) < len(known):
        raise InputError(
            f"{tool} takes the chromosomes 1 to 22, X and Y, once each, and these are "
            f"{some_of(names.tolist())}; rename them, or export as seg"
        )
    if len(known) < len(names):
        message = (
            f"{tool} does not know the chromosomes {some_of(names[human == ''].tolist())}; they "
            "are left out"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return human
