# Three attributes at once: 2 x 3 x 2 = 12 states. All numbers are illustrative.
# Each move changes one dimension, and may depend on the others.
# Try: msproj project FILE --by education --by health
title: Region by education by health
states:
  region: [city, country]
  education: [basic, secondary, tertiary]
  health: [well, ill]
sexes: [female, male]
ages: {start: 0, width: 5, open: 90}

rates:
  mortality:
    product:
      - ../sample_inputs/illustrative/mortality.csv
      - [{education: basic, value: 1.2}, {education: secondary, value: 1}, {education: tertiary, value: 0.8}]
      - [{health: well, value: 0.7}, {health: ill, value: 1.5}]
  transitions:
    - {dimension: region, from: country, to: city, by_age: {0: 0.005, 15: 0.035, 30: 0.005}}
    - {dimension: region, from: city, to: country, by_age: {0: 0.008, 15: 0.004, 30: 0.008}}
    - {dimension: education, from: basic, to: secondary, by_age: {0: 0, 15: 0.35, 20: 0.05, 25: 0}}
    - {dimension: education, from: secondary, to: tertiary, region: city, by_age: {0: 0, 20: 0.1, 25: 0.04, 30: 0}}
    - {dimension: education, from: secondary, to: tertiary, region: country, by_age: {0: 0, 20: 0.05, 25: 0.02, 30: 0}}
    - dimension: health
      from: well
      to: ill
      product:
        - {schedule: gompertz, a: 8e-4, b: 0.055}
        - [{education: basic, value: 1.4}, {education: secondary, value: 1}, {education: tertiary, value: 0.7}]
    - {dimension: health, from: ill, to: well, by_age: {0: 0.15, 50: 0.06, 75: 0.02}}

fertility:
  product:
    - ../sample_inputs/illustrative/fertility.csv
    - [{region: city, value: 0.9}, {region: country, value: 1.15}]
births:
  sex_ratio: 1.05
  state: {region: mother, education: basic, health: well}

population:
  product:
    - ../sample_inputs/illustrative/population.csv
    - [{region: city, value: 0.6}, {region: country, value: 0.4}]
    - - {education: basic, by_age: {0: 1, 15: 0.5, 20: 0.15, 50: 0.3}}
      - {education: secondary, by_age: {0: 0, 15: 0.5, 20: 0.7, 25: 0.52, 50: 0.5}}
      - {education: tertiary, by_age: {0: 0, 20: 0.15, 25: 0.33, 50: 0.2}}
    - - {health: well, by_age: {0: 0.98, 40: 0.92, 60: 0.78, 75: 0.6}}
      - {health: ill, by_age: {0: 0.02, 40: 0.08, 60: 0.22, 75: 0.4}}
horizon: {start: 2025, end: 2065}
