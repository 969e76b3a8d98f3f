"""The bands of size within which models are estimated again, and calibrated."""

import numpy as np

from cascade_udfs.trees.compiled import Ints

BAND_STARTS = (3, 6, 11, 21, 51, 101)
BANDS = len(BAND_STARTS)

Band = tuple[int, int]  # Its least and greatest size.


def band_of(sizes: Ints) -> Ints:
    """Give the number of each size's band.

    >>> band_of(np.array([3, 5, 6, 500]))
    array([0, 0, 1, 5])
    """
    return np.searchsorted(BAND_STARTS, sizes, "right") - 1


def bands_up_to(max_size: int) -> list[Band]:
    """Give every band, in order. One that starts past `max_size` is empty.

    >>> bands_up_to(70)[3:]
    [(21, 50), (51, 70), (101, 70)]
    """
    ends = [min(start - 1, max_size) for start in BAND_STARTS[1:]]
    return list(zip(BAND_STARTS, [*ends, max_size], strict=True))
