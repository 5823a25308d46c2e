# A model with no age. The figures are from Figure 1 of Michel Guillot's article on
# multistate transition models: natural increase of 20 and 30 per 1,000, and out-migration
# of 10 and 30 per 1,000. Whatever the start, the urban share tends to 69.7%.
# The split of natural increase into births and deaths, and the population, are illustrative.
title: Urban and rural, with no age
states: [urban, rural]

rates:
  mortality: 0.010
  transitions:
    - {from: urban, to: rural, value: 0.010}
    - {from: rural, to: urban, value: 0.030}
fertility:                    # births per person-year
  - {state: urban, value: 0.030}
  - {state: rural, value: 0.040}

population:
  - {state: urban, value: 100000}
  - {state: rural, value: 900000}
horizon: {start: 2000, end: 2150}
