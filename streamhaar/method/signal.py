"""Arrays as the kernels take them."""

import numpy as np
from numpy.typing import ArrayLike

from streamhaar.method.records import Array, Signal
from streamhaar_storage.model.tracks import TRACKS


def as_signal(
    log2: ArrayLike, weight: ArrayLike | None = None, intensity: ArrayLike | None = None
) -> Signal:
    """Contiguous read-only matrices of one float type, so that kernels are compiled only twice."""
    arrays = [
        None if given is None else np.atleast_2d(given) for given in (log2, weight, intensity)
    ]
    narrow = all(np.can_cast(array.dtype, np.float32) for array in arrays if array is not None)
    dtype = np.float32 if narrow else np.float64

    def prepared(array: Array | None) -> Array:
        view = np.ascontiguousarray(np.empty((1, 0)) if array is None else array, dtype).view()
        view.flags.writeable = False
        return view

    return Signal(*map(prepared, arrays))


def signal_of(tracks: dict[str, Array]) -> Signal:
    return as_signal(**{name: tracks[name] for name in Signal._fields if name in tracks})


def some_samples(signal: Signal, samples: slice) -> Signal:
    return Signal(*(array if len(array) < len(signal.log2) else array[samples] for array in signal))


def valid_probes(signal: Signal, probes: slice) -> Array:
    """(sample, probe): what `haar.kernels.window.gather` keeps."""
    valid: Array = TRACKS["log2"].is_valid(signal.log2[:, probes])
    if signal.weight.size:
        valid &= TRACKS["weight"].is_valid(signal.weight[:, probes])
    return valid


def mirrored(*tracks: Array | None, margin: int) -> Signal:
    """One chromosome's valid probes, with the margins that let one scan cover them all."""
    return as_signal(*(None if one is None else np.pad(one, margin, "symmetric") for one in tracks))  # type: ignore[arg-type]
