"""The Python face of the kernel in src_cython/kernel, and a plan's exports."""
