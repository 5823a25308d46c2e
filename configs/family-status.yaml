# A family-status life table: women by marital status and number of children.
# All numbers are illustrative. Try: msproj lifetable FILE --by parity
title: Family status, by marriage and parity
states:
  marital: [single, married, formerly_married]
  parity: ["0", "1", "2", "3+"]
sexes: [female]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
  transitions:
    - {dimension: marital, from: single, to: married, schedule: coale-mcneil, mean: 28, sd: 6, proportion: 0.8}
    - {dimension: marital, from: married, to: formerly_married, by_age: {0: 0.015, 50: 0.012, 70: 0.04, 80: 0.1}}
    - {dimension: marital, from: formerly_married, to: married, by_age: {0: 0.06, 45: 0.02, 60: 0.002}}

fertility:
  product:
    - ../sample_inputs/illustrative/fertility.csv
    - [{marital: married, value: 2}, {marital: [single, formerly_married], value: 0.5}]
    - [{parity: "0", value: 1.1}, {parity: "1", value: 1.4}, {parity: ["2", "3+"], value: 0.4}]
births:
  sex_ratio: 1.05
  state: {marital: single, parity: "0"}
  mother_moves:               # each birth takes the mother one step up
    - {dimension: parity, from: "0", to: "1", value: 1}
    - {dimension: parity, from: "1", to: "2", value: 1}
    - {dimension: parity, from: "2", to: "3+", value: 1}

totals:
  children: {event: births, weight: 1}
