"""Limits on input, far above real use. Each is checked before the memory is taken."""

YAML_BYTES = 2_000_000
YAML_DEPTH = 40
YAML_VALUES = 200_000  # with every alias expanded
EXTENDS_DEPTH = 20

TABLE_BYTES = 2_000_000_000
UNPACKED_BYTES = 500_000_000  # a compressed table, or one in a zip archive
CUBE_BYTES = 200_000_000  # PC-Axis, JSON-stat and R data
IRREGULAR_TABLE_BYTES = 50_000_000  # text that must be split line by line
WORKBOOK_BYTES = 200_000_000  # unpacked
MAP_BYTES = 200_000_000  # GeoJSON, which takes several times its size in memory
LINE_BYTES = 1_000_000
TABLE_COLUMNS = 10_000
SHEET_CELLS = 10_000_000
TABLE_CELLS = 200_000_000
OVERSIZE = 10  # the most that a scenario can multiply those by; cells are counted in 32 bits

AGE = 200
AGE_GROUPS = 2_500
STATES = 20_000
STEPS = 5_000
CELLS = 5_000_000  # sexes x ages x states
PAIRS = 20_000_000  # origins x destinations
ARRAY_VALUES = 200_000_000  # one input, with all its years
RESULT_ROWS = 200_000_000
MATRIX_VALUES = 40_000_000  # sexes x ages x states x states, where the matrices must be formed
CONVERTED_VALUES = 200_000_000  # the same, where probabilities become rates; that takes tens of GB
KIN_VALUES = 100_000_000  # ten kinds x (sexes x ages x states)^2
ROUTINE_ROWS = 2_000_000  # larger tables of pairs are written only with --detail
FOUNDERS = 10**11  # simulated lives that are not born in the run
COUPLED_ROWS = 100_000_000  # people, or events, of one replicate population with partners
WORKSHEET_ROWS = 1_048_575  # below the header of an xlsx sheet
WORKSHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
WORKBOOK_CELLS = 50_000_000  # in results.xlsx

DRAWS = 1_000_000
DRAWN_VALUES = 20_000_000_000  # draws x numbers, which wait on disk for their quantiles
