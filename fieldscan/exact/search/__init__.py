"""The kernels of the exact search: shape families, filter banks and the beam."""
