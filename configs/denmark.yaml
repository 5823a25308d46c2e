# Denmark by diabetes status, with the rates of 2012-2016 held constant.
# There is no migration and no remission. The data are for illustration only:
# see sample_inputs/README.md.
title: Denmark by diabetes status
states: [no_diabetes, diabetes]
sexes: [female, male]
ages: {start: 0, width: 1, open: 99}

rates:
  mortality:                  # deaths / person-years, by sex, age and state
    events: {file: ../sample_inputs/denmark/deaths.csv, column: deaths}
    exposure: {file: ../sample_inputs/denmark/deaths.csv, column: person_years}
  transitions:
    - from: no_diabetes       # diagnoses / person-years lived without diabetes
      to: diabetes
      events: {file: ../sample_inputs/denmark/diagnoses.csv, column: diagnoses}
      exposure: {file: ../sample_inputs/denmark/deaths.csv, column: person_years}

# An illustrative age pattern, scaled to the births of 2012-2016 (TFR 1.71).
fertility: ../sample_inputs/denmark/fertility.csv
births: {sex_ratio: 1.057, state: no_diabetes}

population: ../sample_inputs/denmark/population.csv   # 1 January 2013
horizon: {start: 2013, end: 2053}
