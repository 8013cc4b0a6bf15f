"""The array type shared by every layer."""

from typing import TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
