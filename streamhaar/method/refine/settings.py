"""`refine`'s one setting."""

from numbers import Real
from typing import Any

from streamhaar_storage.errors import InputError


def checked(penalty: Any) -> dict[str, Any]:
    if not (isinstance(penalty, Real) and 0 < float(penalty) < float("inf")):
        raise InputError(f"the penalty must be above 0, such as 1; got {penalty!r}")
    return {"penalty": float(penalty)}
