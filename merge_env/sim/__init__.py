"""The compiled core: Numba kernels over preallocated records. Internal; see docs/architecture.md."""
