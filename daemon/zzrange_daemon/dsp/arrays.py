"""Array types. Streams of samples are single precision; what is fitted to them is double."""

import numpy as np
from numpy.typing import NDArray

Complex64 = NDArray[np.complex64]
Complex = NDArray[np.complex128]
Float32 = NDArray[np.float32]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
