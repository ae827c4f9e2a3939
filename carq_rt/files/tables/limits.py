"""The sizes past which input is refused. docs/traces.md lists them."""

MAX_LINE_BYTES = 16 << 20
MAX_LOG_LINE = 4096
MAX_COLUMNS = 10_000
MAX_NESTING = 32
MAX_SAMPLES = 100_000_000
MAX_SERIES_CELLS = 5_000_000
MAX_STREAM_BYTES = 16 << 30
MAX_JSON_BYTES = 256 << 20
MAX_ARRAY_BYTES = 1 << 30

# Measurements pack 3 to 30 times. Far more, in a file of any size, is a decompression bomb.
MAX_PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 32 << 20
