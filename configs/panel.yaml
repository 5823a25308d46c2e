# Rates of disability, recovery and death, fitted to a panel survey. The panel is simulated: see sample_inputs/README.md.
# The fit writes model.json, which another scenario names under rates, as in mortality: {model: PATH}.
title: Disability in a panel survey
states: [healthy, disabled]

estimate:
  panel: ../sample_inputs/illustrative/panel.csv     # id, time, state and the covariates
  moves:
    healthy: [disabled, dead]
    disabled: [healthy, dead]
  death_times: exact
  age_within_gaps: true
  covariates:
    - age
    - sex
    - {from: healthy, to: disabled, terms: education}
  categories: {education: high}                      # the reference level
