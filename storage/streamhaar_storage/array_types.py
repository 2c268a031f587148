"""Type aliases that say what a NumPy array holds. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

# Names of samples, chromosomes or genes. The dtype may be `object`, `str_` or `StringDType`.
TextArray = NDArray[Any]

# A structured array. Each module that defines a record dtype gives it an alias of its own.
RecordArray = NDArray[np.void]

# For code that works on any dtype, such as reading a chunk of a store.
AnyArray = NDArray[Any]
