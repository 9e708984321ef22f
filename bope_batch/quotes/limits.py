"""Sizes past which input is refused at once, instead of exhausting memory later."""

MAX_FEATURES = 200
MAX_FILE_BYTES = 2 * 1024**3
MAX_FILE_COLUMNS = 2_000
MAX_FILE_CELLS = 200_000_000
# Reading a file peaks at about this much for each cell, beside the libraries.
BYTES_PER_CELL, LIBRARY_BYTES = 55, 250_000_000

# Work that makes several copies of its rows, or a Python object for each, takes this many at once.
BLOCK_ROWS = 250_000
