# Sullivan's method: an ordinary life table, with its years shared out by a survey's
# prevalence. It needs no transitions. All numbers are illustrative.
title: Healthy life expectancy by Sullivan's method
states: [healthy, limited]
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv

prevalence:                   # the rest are healthy
  - {state: limited, sex: female, by_age: {0: 0.03, 15: 0.07, 35: 0.13, 50: 0.22, 65: 0.33, 75: 0.48, 85: 0.66}}
  - {state: limited, sex: male, by_age: {0: 0.04, 15: 0.06, 35: 0.11, 50: 0.2, 65: 0.3, 75: 0.42, 85: 0.58}}

# Respondents of each sex in each five-year group. They give the standard errors, ex_se.
sample_size:
  - {sex: female, by_age: {0: 400, 65: 300, 80: 150, 90: 60}}
  - {sex: male, by_age: {0: 380, 65: 260, 80: 100, 90: 30}}
