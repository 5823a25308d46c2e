# A first scenario, to show the format. All numbers are illustrative.
# One file describes one model, and every command reads it:
#   msproj lifetable FILE    how long people live, and in which states
#   msproj project FILE      the population year by year
#   msproj stable FILE       where constant rates lead in the end
title: Healthy, ill and in care

# The living states. Death is always there, and is not listed.
states: [healthy, ill, in_care]

# Five-year groups up to an open group, 90+. The width is also a projection's step.
# There is no `sexes` line, so women and men are taken together.
ages: {start: 0, width: 5, open: 90}

# Events per person-year. For chances over a whole interval, use `probabilities`.
rates:
  # Any number that can vary is a quantity: a constant, values by age or year,
  # a model schedule, the path of a table, or a sum or product of those.
  mortality:
    product:
      - {schedule: gompertz, a: 2e-5, b: 0.093}   # a exp(b age)
      - - {state: healthy, value: 1}              # a list of parts, each for the cells that it selects
        - {state: ill, value: 2}
        - {state: in_care, value: 4}

  # Each value of by_age holds until the next age. A move that is not listed never happens.
  transitions:
    - {from: healthy, to: ill, by_age: {0: 0.002, 40: 0.01, 60: 0.03, 80: 0.08}}
    - {from: ill, to: healthy, by_age: {0: 0.2, 60: 0.08, 80: 0.03}}
    - {from: ill, to: in_care, by_age: {0: 0, 65: 0.02, 80: 0.1}}

# Without sexes, births are per person-year: about half the rates per woman.
fertility: {by_age: {0: 0, 20: 0.02, 25: 0.05, 30: 0.07, 35: 0.035, 40: 0.01, 45: 0}}
births: {state: healthy}      # by default a child takes its mother's state

# Persons in each five-year group at horizon.start.
population:
  - {state: healthy, by_age: {0: 6000, 40: 5700, 60: 4400, 70: 3100, 80: 1100, 90: 250}}
  - {state: ill, by_age: {0: 50, 40: 250, 60: 800, 70: 950, 80: 650, 90: 200}}
  - {state: in_care, by_age: {0: 0, 70: 120, 80: 220, 90: 100}}
horizon: {start: 2025, end: 2055}

# Weighted sums, reported among the indicators.
totals:
  care_beds: {state: in_care, weight: 1.05}       # one bed each, and 5% to spare

# Each variant is a change to this file. Try: msproj compare FILE --variant prevention
variants:
  prevention:
    changes:
      - {input: transitions, from: healthy, to: ill, multiply: 0.8, from_year: 2030}
