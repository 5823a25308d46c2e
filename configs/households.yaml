# Households from ordinary rates. All numbers are illustrative.
# Widowhood and the children at home are not stated: they follow from the partners' deaths,
# and from births and the children's own deaths and leaving. A couple is a woman and a man.
title: Households of two generations
states:
  position: [child, single, partner, institution]
  children: [0, 1, 2, 3, 4, 5]        # at home, of any age
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

households:                           # the position that is left, `single`, keeps a household without a partner
  with_parents: child
  partnered: partner
  institution: institution
  with_father: 0.12                   # of separations; otherwise the children stay with the mother

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
  transitions:
    - {from: child, to: single, sex: female, by_age: {0: 0, 15: 0.03, 20: 0.15}}
    - {from: child, to: single, sex: male, by_age: {0: 0, 15: 0.02, 20: 0.13}}
    - {from: child, to: partner, sex: female, by_age: {0: 0, 15: 0.008, 20: 0.07}}
    - {from: child, to: partner, sex: male, by_age: {0: 0, 15: 0.002, 20: 0.035, 25: 0.06}}
    - {from: single, to: partner, sex: female, by_age: {0: 0, 15: 0.1, 20: 0.16, 35: 0.09, 45: 0.04, 60: 0.008, 75: 0.001}}
    - {from: single, to: partner, sex: male, by_age: {0: 0, 20: 0.09, 25: 0.15, 35: 0.1, 45: 0.055, 60: 0.02, 75: 0.005}}
    - {from: partner, to: single, by_age: {0: 0.07, 25: 0.04, 30: 0.025, 45: 0.016, 60: 0.004}}     # separations only
    - {from: single, to: institution, by_age: {0: 0, 70: 0.003, 80: 0.015, 85: 0.045, 90: 0.09}}
    - {from: partner, to: institution, by_age: {0: 0, 75: 0.003, 85: 0.02}}

fertility:                            # an age pattern, by position and by the children at home
  product:
    - ../sample_inputs/illustrative/fertility.csv
    - [{position: partner, value: 1.55}, {position: single, value: 0.25}, {position: child, value: 0.1}, {position: institution, value: 0}]
    - [{children: 0, value: 1.15}, {children: 1, value: 1.5}, {children: [2, 3, 4, 5], value: 0.4}]
births:
  sex_ratio: 1.05
  state: {position: child, children: 0}

population: ../sample_inputs/illustrative/households.csv
horizon: {start: 2025, end: 2055}

variants:
  later-leaving:
    changes: [{input: transitions, from: child, multiply: 0.7}]
