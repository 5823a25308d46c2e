# A table of working life, from age 15. All numbers are illustrative.
title: Working life
states: [inactive, employed, unemployed, retired]
groups:
  activity: {labour_force: [employed, unemployed], outside: [inactive, retired]}
sexes: [female, male]
ages: {start: 15, width: 1, open: 90}

rates:
  mortality:
    - {sex: female, schedule: makeham, a: 1.1e-5, b: 0.103, c: 0.0002}
    - {sex: male, schedule: makeham, a: 2.2e-5, b: 0.1, c: 0.0004}
  transitions:
    - {from: inactive, to: employed, by_age: {15: 0.08, 19: 0.25, 50: 0.08, 65: 0}}
    - {from: inactive, to: unemployed, by_age: {15: 0.03, 19: 0.06, 50: 0.02, 65: 0}}
    - {from: employed, to: unemployed, by_age: {15: 0.08, 25: 0.035, 65: 0}}
    - {from: unemployed, to: employed, by_age: {15: 0.8, 50: 0.4, 65: 0}}
    - {from: unemployed, to: inactive, value: 0.15}
    - {from: employed, to: inactive, sex: female, by_age: {15: 0.08, 25: 0.05, 40: 0.025}}
    - {from: employed, to: inactive, sex: male, by_age: {15: 0.08, 25: 0.015}}
    - {from: [inactive, employed, unemployed], to: retired, by_age: {15: 0, 60: 0.06, 65: 0.3}}

moves_at_age:                 # shares that move on reaching the pension age
  - {age: 65, from: employed, to: retired, value: 0.7}
  - {age: 65, from: [inactive, unemployed], to: retired, value: 1}

lifetable: {start: inactive}

totals:                       # on a life table, sums over one person's life
  earnings: {state: employed, weight: {by_age: {15: 22000, 25: 38000, 40: 46000}}}
  pension: {state: retired, weight: 18000}
  jobs_lost: {from: employed, to: unemployed, weight: 1}
