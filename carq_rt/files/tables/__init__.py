"""Any file as named columns: its bytes, its cells and the names of its columns."""
