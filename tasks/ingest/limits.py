"""The largest inputs that are read. Each is checked before the memory for it is taken."""

FILE_BYTES = 2 * 2**30
DECOMPRESSED_BYTES = 2 * 2**30
WORKBOOK_BYTES = 2**30
# The reader of workbooks has this limit of its own.
SHEET_CELLS = 100_000_000
# Tables of numbers shrink about tenfold. Small files may shrink by any ratio.
COMPRESSION_RATIO = 200
RATIO_APPLIES_FROM = 2**28
FILES = 100_000
COLUMNS = 1_000_000
ASSETS = 100_000
ROWS = 100_000_000
CELLS = 250_000_000
RAGGED_ROWS = 200_000
