# A multiregional projection. All numbers are illustrative.
# Try: msproj project FILE --by area, and msproj compare FILE --all-variants
title: Four regions, with three variants
states: [capital, coast, hills, plains]
groups:
  area: {core: [capital, coast], periphery: [hills, plains]}
map: {file: ../sample_inputs/illustrative/regions.geojson, property: name}   # for --report
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
  transitions:
    product:
      # The age pattern of leaving a region: children move with their parents, and the peak is near 23.
      - {schedule: rogers-castro-7, a1: 0.02, alpha1: 0.1, a2: 0.06, alpha2: 0.1, mu2: 20, lambda2: 0.4, c: 0.003}
      # Each region's level.
      - [{from: capital, value: 0.7}, {from: coast, value: 0.8}, {from: hills, value: 1.2}, {from: plains, value: 1}]
      # Where the leavers go. Each row adds up to 1.
      - ../sample_inputs/illustrative/destinations.csv
  emigration: {by_age: {0: 0.002, 20: 0.006, 40: 0.002, 65: 0.0005}}

fertility: ../sample_inputs/illustrative/fertility.csv
births: {sex_ratio: 1.05}
immigration:                  # a pattern, which the target scales
  product:
    - {by_age: {0: 2, 20: 6, 35: 3, 45: 1, 65: 0.2}}
    - [{sex: female, value: 1}, {sex: male, value: 1}]
    - [{state: capital, value: 5}, {state: coast, value: 3}, {state: hills, value: 1}, {state: plains, value: 1}]

targets:
  tfr: [{state: capital, value: 1.4}, {state: coast, value: 1.6}, {state: [hills, plains], value: 1.8}]
  immigration: 5000           # persons a year, in the whole country
mortality_improvement: 0.012

population:
  product:
    - ../sample_inputs/illustrative/population.csv
    - [{state: capital, value: 0.35}, {state: coast, value: 0.3}, {state: hills, value: 0.15}, {state: plains, value: 0.2}]
horizon: {start: 2025, end: 2065}

variants:
  high-fertility:
    changes: [{input: fertility, multiply: {by_year: {2025: 1, 2045: 1.25}}}]
  low-immigration:
    targets: {immigration: {by_year: {2025: 5000, 2035: 2500}}}
  remote-work:
    changes: [{input: transitions, from: [hills, plains], to: capital, multiply: 0.6, from_year: 2030}]
