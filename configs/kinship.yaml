# Kin, as expected numbers and in simulated families. All numbers are illustrative.
# Try: msproj kin FILE, and msproj simulate FILE --sample 0.05
title: Kin and partners
states: [single, cohabiting, married, divorced, widowed]
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
  transitions:                # in simulate, a couple goes by the woman's rates
    - {from: single, to: cohabiting, by_age: {0: 0, 15: 0.015, 20: 0.09, 35: 0.04, 50: 0.01, 70: 0}}
    - {from: cohabiting, to: single, by_age: {0: 0, 15: 0.08, 30: 0.05, 50: 0.03}}
    - {from: single, to: married, by_age: {0: 0, 20: 0.01, 25: 0.025, 40: 0.008, 60: 0.001}}
    - {from: cohabiting, to: married, by_age: {0: 0, 20: 0.05, 25: 0.11, 40: 0.04, 60: 0.01}}
    - {from: married, to: divorced, by_age: {0: 0, 20: 0.018, 50: 0.008, 65: 0.002}}
    - {from: divorced, to: married, by_age: {0: 0, 20: 0.06, 45: 0.025, 65: 0.004}}
    - {from: widowed, to: married, by_age: {0: 0, 20: 0.02, 55: 0.004, 70: 0.001}}
    # For the other commands. In simulate, widowhood follows from a partner's death.
    - {from: married, to: widowed, sex: female, schedule: gompertz, a: 2.3e-5, b: 0.1}
    - {from: married, to: widowed, sex: male, schedule: gompertz, a: 0.8e-5, b: 0.103}

fertility:
  product:
    - ../sample_inputs/illustrative/fertility.csv
    - [{state: married, value: 1.9}, {state: cohabiting, value: 1.4}, {state: [single, divorced, widowed], value: 0.2}]
births: {sex_ratio: 1.05, state: single}

kin: {age_gap: 2}             # men have women's fertility, two years later in life

simulation:
  partners:
    states: [cohabiting, married]
    widowed: {cohabiting: single, married: widowed}
    age_gap: {mean: 2, sd: 4}
    burn_in: 200              # long enough for the cousins of the oldest

population: ../sample_inputs/illustrative/marital.csv
horizon: {start: 2025, end: 2065}
