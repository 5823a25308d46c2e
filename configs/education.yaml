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
    - by_age: {0: 5400, 5: 5600, 10: 5800, 15: 6000, 20: 6200, 25: 6400, 30: 6600, 55: 6500, 60: 6000, 65: 5400,
               70: 4600, 75: 3800, 80: 2800, 85: 1800, 90: 7200}
    # The young have the shares of this scenario's life table. With more students, degrees would start high and fall.
    - - {state: preschool, by_age: {0: 1, 6: 0}}
      - {state: primary, by_age: {0: 0, 6: 1, 12: 0}}
      - {state: secondary, by_age: {0: 0, 12: 0.97, 15: 0.956, 16: 0.927, 17: 0.9, 18: 0}}
      - state: tertiary
        by_age: {0: 0, 18: 0.432, 19: 0.411, 20: 0.391, 21: 0.293, 22: 0.169, 23: 0.098, 24: 0.056, 25: 0.033, 26: 0.019,
                 27: 0.008, 30: 0}
      - {state: left_primary, by_age: {0: 0, 12: 0.03, 15: 0.044, 16: 0.073, 17: 0.1, 18: 0.114, 50: 0.25}}
      - state: left_secondary
        by_age: {0: 0, 18: 0.454, 19: 0.475, 20: 0.495, 21: 0.513, 22: 0.524, 23: 0.53, 24: 0.534, 27: 0.538, 50: 0.55}
      - state: graduate
        by_age: {0: 0, 21: 0.08, 22: 0.193, 23: 0.258, 24: 0.296, 25: 0.319, 26: 0.333, 27: 0.34, 30: 0.348, 50: 0.2}
horizon: {start: 2025, end: 2050}

totals:
  pupils: {state: [primary, secondary], weight: 1}
  teachers: [{state: primary, value: 0.06}, {state: secondary, value: 0.08}]
  degrees: {from: tertiary, to: graduate, weight: 1}      # a year
