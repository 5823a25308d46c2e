# Individual biographies, with two things that a life table cannot have. All numbers are illustrative.
# Try: msproj simulate FILE --cohort 100000 --seed 1
# msproj lifetable FILE leaves the simulation block out, and agreement.csv shows how much that matters.
title: Illness and recovery, person by person
states: [healthy, ill]
ages: {start: 0, width: 1, open: 110}

rates:
  mortality:
    product:
      - {schedule: gompertz, a: 2e-5, b: 0.093}
      - [{state: healthy, value: 1}, {state: ill, value: 3}]
  transitions:
    - {from: healthy, to: ill, schedule: gompertz, a: 0.001, b: 0.05}
    - {from: ill, to: healthy, value: 0.2}

simulation:
  duration:                   # recovery is quick in the first year of an illness, and rare after the third
    - {input: transitions, from: ill, to: healthy, multiply: {0: 3, 1: 1, 3: 0.2}}
  frailty:                    # one name, so one draw: those who fall ill easily also die early
    - {name: constitution, input: transitions, from: healthy, to: ill, distribution: gamma, variance: 0.2}
    - {name: constitution, input: mortality, distribution: gamma, variance: 0.2}
