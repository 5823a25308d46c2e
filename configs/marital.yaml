# Marital and union status, for both sexes. All numbers are illustrative.
# Each sex's rates give different numbers of weddings, separations and widowings, so
# constraints reconcile them. adjustments.csv shows by how much. All couples are of a
# woman and a man. A life table uses the rates as they stand.
title: Marital and union status
states: [single, cohabiting, married, divorced, widowed]
groups:
  union: {partnered: [cohabiting, married], alone: [single, divorced, widowed]}
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality:
    product:
      - ../sample_inputs/illustrative/mortality.csv
      - [{state: [cohabiting, married], value: 0.85}, {state: [single, divorced, widowed], value: 1.15}]
  transitions:                # cohabitation is of the never married
    - {from: single, to: cohabiting, sex: female, by_age: {0: 0, 15: 0.015, 20: 0.09, 35: 0.04, 50: 0.01, 70: 0}}
    - {from: single, to: cohabiting, sex: male, by_age: {0: 0, 15: 0.005, 20: 0.06, 25: 0.09, 35: 0.05, 50: 0.01, 70: 0}}
    - {from: cohabiting, to: single, by_age: {0: 0, 15: 0.08, 30: 0.05, 50: 0.03}}
    - {from: single, to: married, by_age: {0: 0, 20: 0.01, 25: 0.025, 40: 0.008, 60: 0.001}}
    - {from: cohabiting, to: married, by_age: {0: 0, 20: 0.05, 25: 0.11, 40: 0.04, 60: 0.01}}
    - {from: married, to: divorced, by_age: {0: 0, 20: 0.018, 50: 0.008, 65: 0.002}}
    - {from: divorced, to: married, by_age: {0: 0, 20: 0.06, 45: 0.025, 65: 0.004}}
    - {from: widowed, to: married, by_age: {0: 0, 20: 0.02, 55: 0.004, 70: 0.001}}
    # Widowhood follows the death rates of a husband two years older, or a wife two years younger.
    - {from: married, to: widowed, sex: female, schedule: gompertz, a: 2.3e-5, b: 0.1}
    - {from: married, to: widowed, sex: male, schedule: gompertz, a: 0.8e-5, b: 0.103}

fertility:
  product:
    - ../sample_inputs/illustrative/fertility.csv
    - [{state: married, value: 1.7}, {state: cohabiting, value: 1.2}, {state: [single, divorced, widowed], value: 0.3}]
births: {sex_ratio: 1.05, state: single}

constraints:
  - name: weddings            # both sides move to their harmonic mean
    equal: [{sex: female, to: married}, {sex: male, to: married}]
  - name: divorces
    equal: [{sex: female, from: married, to: divorced}, {sex: male, from: married, to: divorced}]
  - name: new widows          # deaths are dominant: only widowhood is adjusted
    equal: [{sex: male, from: married, to: dead, dominant: true}, {sex: female, from: married, to: widowed}]
  - name: new widowers
    equal: [{sex: female, from: married, to: dead, dominant: true}, {sex: male, from: married, to: widowed}]
  - name: cohabiting couples  # a constraint on people, met by adjusting moves
    equal: [{sex: female, state: cohabiting}, {sex: male, state: cohabiting}]
    adjust: moves

population: ../sample_inputs/illustrative/marital.csv   # as many wives as husbands
horizon: {start: 2025, end: 2065}
