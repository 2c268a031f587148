"""cBioPortal and GISTIC2 know the human chromosomes 1 to 22, X and Y, and stop at any other."""

import numpy as np

from ..errors import InputError, some_of, warn
from ..lazy import Array
from ..model.genome import bare_names, sex_chromosomes

_KNOWN = {*map(str, range(1, 23)), "X", "Y"}


def human_names(names: Array, tool: str) -> Array:
    """Each chromosome's name without `chr`, or "" where the tool does not know it."""
    bare = bare_names(names)
    human = np.array([name if name in _KNOWN else "" for name in bare], object)
    sexes = sex_chromosomes(names)
    human[list(sexes.values())] = list(sexes)
    if changes := [f"{bare[at]} as {sex}" for sex, at in sexes.items() if bare[at] != sex]:
        warn(f"for {tool}, chromosome {' and '.join(changes)}")
    known = human[human != ""]
    if not len(known) or len(set(known)) < len(known):
        raise InputError(
            f"{tool} takes the chromosomes 1 to 22, X and Y, once each, and these are "
            f"{some_of(names.tolist())}; rename them, or export as seg"
        )
    if len(known) < len(names):
        warn(
            f"{tool} does not know the chromosomes {some_of(names[human == ''].tolist())}; they "
            "are left out"
        )
    return human
