"""How the process gets its memory."""

from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """Spare each image thousands of page faults, which cost about an eighth of its time.

    glibc hands freed memory back to the system once it exceeds twice the largest block freed so
    far, counting blocks of up to 32 MiB; see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(31 * 2**20, np.uint8)
