"""How much one file may hold. Each limit is checked before the memory that it guards is spent."""

MEGABYTE = 1024 * 1024

FILE_BYTES = 25 * MEGABYTE
ROWS = 250_000
CELLS = 2_500_000
CELL_CHARACTERS = 32_767

# A workbook is a zip archive. Its sheets and strings are streamed; its other parts are loaded whole.
UNZIPPED_BYTES = 150 * MEGABYTE
UNZIPPED_PART_BYTES = 10 * MEGABYTE
ZIP_ENTRIES = 2_000
FORMULA_STEPS = 2_000_000

ROWS_ABOVE_HEADER = 50
WHOLE_DIGITS = 15
