"""How much one file may hold. Each limit is checked before the memory that it guards is spent."""

MEGABYTE = 1024 * 1024

FILE_BYTES = 25 * MEGABYTE
UPLOAD_BYTES = 200 * MEGABYTE  # of all the files in one form
ROWS = 250_000
CELLS = 2_500_000
CELL_CHARACTERS = 32_767

UNZIPPED_BYTES = 150 * MEGABYTE
XML_ELEMENTS_AT_ONCE = 200_000
ZIP_ENTRIES = 2_000
FORMULA_STEPS = 2_000_000

ROWS_ABOVE_HEADER = 50
WHOLE_DIGITS = 15
