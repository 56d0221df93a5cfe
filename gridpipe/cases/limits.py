"""Limits on input, far above real use, so that a wrong or hostile file is refused before it costs much."""

FILE_BYTES = 128 * 2**20
SETTINGS_BYTES = 4 * 2**20  # a TOML file
TABLE_ROWS = 200_000  # buses, lines, nodes, pipes or profile steps
TABLE_CELLS = 10_000_000
NESTING = 32  # of TOML, JSON and XML
PIPE_SEGMENTS = 200_000
PROBLEMS_SHOWN = 200
