"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the precision in many operations. It is always double.
Vector = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
#: A row for each block of a batch.
Matrix = Vector
