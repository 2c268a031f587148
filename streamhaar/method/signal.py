"""Building and slicing a `Signal`, the form in which the segmentation kernels take their input.

A `Signal` holds (sample, probe) matrices of log2 ratios, weights and intensities.
"""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from streamhaar.method.records import Signal
from streamhaar_storage.array_types import AnyArray, BoolArray, FloatArray
from streamhaar_storage.model.tracks import TRACKS


def as_signal(
    log2: ArrayLike, weight: ArrayLike | None = None, intensity: ArrayLike | None = None
) -> Signal:
    """Convert vectors or (sample, probe) matrices to a `Signal`, copying only where necessary.

    numba compiles a kernel anew for each combination of array types. To limit that to two, all
    three matrices are made contiguous, read-only and of one dtype: float32 if that loses nothing,
    and otherwise float64.
    """
    tracks = (log2, weight, intensity)
    matrices = [None if track is None else np.atleast_2d(track) for track in tracks]
    present = [matrix for matrix in matrices if matrix is not None]
    fits_float32 = all(np.can_cast(matrix.dtype, np.float32) for matrix in present)
    dtype = np.float32 if fits_float32 else np.float64
    return Signal(*(_read_only_matrix(matrix, dtype) for matrix in matrices))


def _read_only_matrix(matrix: AnyArray | None, dtype: DTypeLike) -> FloatArray:
    if matrix is None:
        matrix = np.empty((1, 0))
    # A view, so that the caller's own array stays writable.
    view = np.ascontiguousarray(matrix, dtype).view()
    view.flags.writeable = False
    return view


def signal_from_tracks(tracks: dict[str, AnyArray]) -> Signal:
    """Build a `Signal` from the log2, weight and intensity entries of a block's named tracks."""
    return as_signal(**{name: tracks[name] for name in Signal._fields if name in tracks})


def slice_samples(signal: Signal, samples: slice) -> Signal:
    """Return a view of some of the samples. A row that all samples share is kept as it is."""
    n_samples = len(signal.log2)
    return Signal(*(track if len(track) < n_samples else track[samples] for track in signal))


def valid_probes(signal: Signal, probes: slice) -> BoolArray:
    """Return a (sample, probe) mask of the values in a range of probes that are not missing.

    The kernels apply the same rule: see `haar.kernels.window.append_valid_probes`.
    """
    valid: BoolArray = TRACKS["log2"].is_valid(signal.log2[:, probes])
    if signal.weight.size:
        valid &= TRACKS["weight"].is_valid(signal.weight[:, probes])
    return valid
