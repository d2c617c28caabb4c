"""The compiled core: Numba kernels over preallocated records; see docs/architecture.md."""
