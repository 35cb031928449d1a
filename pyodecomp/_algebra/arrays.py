"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
#: A row for each block of a batch.
Matrix = NDArray[np.float64]
