# Active life expectancy at 65, by two methods. All numbers are illustrative.
# The transitions give the multistate table, and the prevalence gives Sullivan's beside it.
# They differ because today's prevalence is the outcome of past rates.
title: Active life, multistate and Sullivan
states: [active, disabled]
sexes: [female, male]
ages: {start: 65, width: 5, open: 95}

rates:
  mortality:
    product:
      - [{sex: female, schedule: gompertz, a: 1.5e-5, b: 0.094}, {sex: male, schedule: gompertz, a: 3e-5, b: 0.092}]
      - [{state: active, value: 1}, {state: disabled, value: 2.5}]
  transitions:
    - {from: active, to: disabled, sex: female, schedule: gompertz, a: 1.2e-4, b: 0.08}
    - {from: active, to: disabled, sex: male, schedule: gompertz, a: 1e-4, b: 0.08}
    - {from: disabled, to: active, by_age: {65: 0.2, 75: 0.12, 85: 0.05}}

prevalence:                   # the rest are active
  - {state: disabled, sex: female, by_age: {65: 0.11, 70: 0.15, 75: 0.23, 80: 0.33, 85: 0.47, 90: 0.6, 95: 0.7}}
  - {state: disabled, sex: male, by_age: {65: 0.1, 70: 0.13, 75: 0.18, 80: 0.26, 85: 0.37, 90: 0.48, 95: 0.58}}

lifetable:
  start: {active: 0.91, disabled: 0.09}
