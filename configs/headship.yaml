# Households by headship rates: the share of each sex and age who head a household
# of each type. All numbers are illustrative.
title: Households by headship rates
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality: ../sample_inputs/illustrative/mortality.csv
mortality_improvement: 0.012
fertility: ../sample_inputs/illustrative/fertility.csv
births: {sex_ratio: 1.05}
population: ../sample_inputs/illustrative/population.csv
horizon: {start: 2025, end: 2055}

totals:
  one_person_households: &alone
    - {sex: female, by_age: {0: 0, 20: 0.17, 30: 0.1, 55: 0.2, 70: 0.36, 80: 0.52}}
    - {sex: male, by_age: {0: 0, 20: 0.2, 30: 0.19, 55: 0.18, 80: 0.28}}
  larger_households: &shared
    - {sex: female, by_age: {0: 0, 20: 0.15, 30: 0.32, 55: 0.22, 70: 0.14, 80: 0.08}}
    - {sex: male, by_age: {0: 0, 20: 0.16, 30: 0.48, 55: 0.56, 80: 0.48}}
  households: {sum: [*alone, *shared]}

variants:
  more-living-alone:          # headship may change by year, like any quantity
    totals:
      one_person_households: &more {product: [*alone, {by_year: {2025: 1, 2055: 1.15}}]}
      households: {sum: [*more, *shared]}
