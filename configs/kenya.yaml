# Kenya from mid-2020, in five-year steps, following the UN's medium variant
# but with no migration. Sources and terms: sample_inputs/README.md.
title: Kenya
sexes: [female, male]
ages: {start: 0, width: 5, open: 100}

rates:
  mortality: ../sample_inputs/kenya/mortality.csv   # every tenth year; interpolated between

fertility: ../sample_inputs/kenya/fertility.csv     # the rates of 2020
targets:
  tfr: ../sample_inputs/kenya/tfr.csv               # scales them, from 3.28 down to 2.09
births: {sex_ratio: 1.02}                           # assumed

population: ../sample_inputs/kenya/population.csv   # only the rows for 2020 are used
horizon: {start: 2020, end: 2070}
