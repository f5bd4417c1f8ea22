"""The arrays that compiled code takes. Each name is an annotation that also carries Numba's type for it.

All are C-contiguous. A table has two axes, and a cube has three.
"""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], types.float64[::1]]
Table = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Cube = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]

Singles = Annotated[NDArray[np.float32], types.float32[::1]]
SingleTable = Annotated[NDArray[np.float32], types.float32[:, ::1]]
SingleCube = Annotated[NDArray[np.float32], types.float32[:, :, ::1]]

Indices = Annotated[NDArray[np.int32], types.int32[::1]]
IndexTable = Annotated[NDArray[np.int32], types.int32[:, ::1]]
IndexCube = Annotated[NDArray[np.int32], types.int32[:, :, ::1]]

# Wide enough to hold addresses.
Integers = Annotated[NDArray[np.int64], types.int64[::1]]
IntegerTable = Annotated[NDArray[np.int64], types.int64[:, ::1]]
