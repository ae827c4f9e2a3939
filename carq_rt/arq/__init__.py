"""The ARQ state machines, compiled from src_cython/arq. They do no I/O."""
