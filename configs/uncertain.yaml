# A stochastic projection. Run it with: msproj project configs/uncertain.yaml --draws 1000 --seed 1
# Every number is invented, and illustrative.
title: A stochastic projection
states: [city, country]
sexes: [female, male]
ages: {width: 5, open: 95}

rates:
  mortality: {schedule: makeham, a: 2.0e-5, b: 0.1, c: 0.0003}
  transitions:
    - {from: country, to: city, by_age: {0: 0.01, 15: 0.04, 30: 0.008}}
    - {from: city, to: country, by_age: {0: 0.012, 15: 0.006, 30: 0.012, 45: 0.005}}
fertility: {by_age: {15: 0.005, 20: 0.04, 25: 0.09, 30: 0.11, 35: 0.055, 40: 0.01, 45: 0}}
births: {sex_ratio: 1.05}
net_migration:
  - {sex: [female, male], state: city, by_age: {0: 100, 20: 400, 35: 80, 55: 0}}
population:
  - {sex: [female, male], state: city, by_age: {0: 45000, 20: 58000, 50: 48000, 70: 30000, 85: 9000, 95: 1500}}
  - {sex: [female, male], state: country, by_age: {0: 30000, 20: 24000, 50: 32000, 70: 22000, 85: 6000, 95: 900}}
horizon: {start: 2025, end: 2075}

targets:                      # the central path, which stays the median
  tfr: 1.55
  life_expectancy:
    - {sex: female, by_year: {2025: 84, 2075: 90}}
    - {sex: male, by_year: {2025: 80, 2075: 87}}

uncertainty:
  errors:
    - target: tfr             # an expert's range
      range: {year: 2050, between: [1.2, 1.9], probability: 0.8}
    - input: mortality        # Alho's scaled model of error; sd is a year's, on the log scale
      process: random_walk
      sd: 0.03
      persistence: 0.02
      correlation: {age: 0.98, sex: 0.85}
    - {input: net_migration, process: autoregressive, autocorrelation: 0.8, sd: 0.4}
    - {input: transitions, sd: 0.15, correlation: {state: 0}}
  thresholds:
    - {indicator: old_dependency_ratio, above: 0.55}
