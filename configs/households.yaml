# A dynamic household model: people move between positions in households, and
# households are counted from the positions. All numbers are illustrative.
# A couple is a woman and a man; a `parent` is a partner with children at home.
title: Household positions, types and sizes
states: [child, alone, partner, parent, lone_parent, institution]
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
  transitions:
    - {from: child, to: alone, by_age: {0: 0, 15: 0.03, 20: 0.18}}
    - {from: child, to: partner, by_age: {0: 0, 15: 0.005, 20: 0.06}}
    - {from: alone, to: partner, by_age: {0: 0, 20: 0.13, 40: 0.04, 60: 0.008}}
    - {from: partner, to: alone, sex: female, by_age: {0: 0.05, 40: 0.018, 70: 0.045, 80: 0.11}}   # also by a death
    - {from: partner, to: alone, sex: male, by_age: {0: 0.05, 40: 0.015, 70: 0.02, 80: 0.045}}
    - {from: partner, to: parent, by_age: {0: 0, 20: 0.07, 25: 0.16, 40: 0.02, 50: 0}}             # the first child
    - {from: parent, to: partner, by_age: {0: 0, 45: 0.04, 50: 0.12, 60: 0.2}}                     # the last one leaves
    - {from: parent, to: lone_parent, sex: female, value: 0.014}
    - {from: parent, to: alone, sex: male, value: 0.014}
    - {from: lone_parent, to: alone, by_age: {0: 0, 45: 0.06, 50: 0.18}}
    - {from: [alone, partner], to: institution, by_age: {0: 0, 75: 0.005, 85: 0.04}}

fertility: ../sample_inputs/illustrative/fertility.csv
births: {sex_ratio: 1.05, state: child}

constraints:
  - name: couples without children
    equal: [{sex: female, state: partner}, {sex: male, state: partner}]
    adjust: moves
  - name: couples with children
    equal: [{sex: female, state: parent}, {sex: male, state: parent}]
    adjust: moves

population: ../sample_inputs/illustrative/positions.csv
horizon: {start: 2025, end: 2055}

totals:
  households: [{state: [alone, lone_parent], value: 1}, {state: [partner, parent], value: 0.5}]
  # By type. Each of two partners counts as half a household.
  couples_without_children: {state: partner, weight: 0.5}
  couples_with_children: {state: parent, weight: 0.5}
  lone_parent_families: {state: lone_parent, weight: 1}
  # By size. Of couples with children 45% have one at home and 40% two; of lone parents, 60% and 30%.
  size_1: {state: alone, weight: 1}
  size_2: [{state: partner, value: 0.5}, {state: lone_parent, value: 0.6}]
  size_3: [{state: parent, value: 0.225}, {state: lone_parent, value: 0.3}]
  size_4_or_more: [{state: parent, value: 0.275}, {state: lone_parent, value: 0.1}]
