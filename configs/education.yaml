# School careers, as moves at exact ages. All numbers are illustrative.
title: Schooling and enrolment
states: [preschool, primary, secondary, tertiary, left_primary, left_secondary, graduate]
groups:
  enrolment: {enrolled: [primary, secondary, tertiary], left: [left_primary, left_secondary, graduate]}
sexes: [female, male]
ages: {start: 0, width: 1, open: 90}

moves_at_age:                 # shares that move on a birthday
  - {age: 6, from: preschool, to: primary, value: 1}
  - {age: 12, from: primary, to: secondary, value: 0.97}
  - {age: 12, from: primary, to: left_primary, value: 0.03}
  - {age: 18, from: secondary, to: tertiary, value: 0.5}
  - {age: 18, from: secondary, to: left_secondary, value: 0.5}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
  transitions:                # dropping out and graduating happen at any time
    - {from: secondary, to: left_primary, by_age: {0: 0, 15: 0.03}}
    - {from: tertiary, to: left_secondary, value: 0.05}
    - {from: tertiary, to: graduate, by_age: {0: 0, 21: 0.5}}

fertility: ../sample_inputs/illustrative/fertility.csv
births: {sex_ratio: 1.05, state: preschool}

population:                   # persons in each single year of age
  product:
    - [{sex: female, value: 1}, {sex: male, by_age: {0: 1.04, 50: 0.97, 75: 0.75}}]
    - {by_age: {0: 5200, 20: 6200, 60: 5600, 70: 4600, 80: 2600, 90: 6000}}
    - - {state: preschool, by_age: {0: 1, 6: 0}}
      - {state: primary, by_age: {0: 0, 6: 1, 12: 0}}
      - {state: secondary, by_age: {0: 0, 12: 0.97, 15: 0.93, 18: 0}}
      - {state: tertiary, by_age: {0: 0, 18: 0.4, 22: 0.15, 25: 0}}
      - {state: left_primary, by_age: {0: 0, 12: 0.03, 15: 0.07, 18: 0.12, 50: 0.25}}
      - {state: left_secondary, by_age: {0: 0, 18: 0.48, 22: 0.53, 50: 0.55}}
      - {state: graduate, by_age: {0: 0, 22: 0.2, 25: 0.35, 50: 0.2}}
horizon: {start: 2025, end: 2050}

totals:
  pupils: {state: [primary, secondary], weight: 1}
  teachers: [{state: primary, value: 0.06}, {state: secondary, value: 0.08}]
  degrees: {from: tertiary, to: graduate, weight: 1}      # a year
