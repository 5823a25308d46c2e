# A multiple-decrement life table. All numbers are illustrative.
# decrements.csv has the deaths by cause. Try: msproj lifetable FILE --without cancer
title: Deaths by cause
ages: {start: 0, width: 5, open: 95}

rates:
  mortality:
    - {cause: circulatory, schedule: gompertz, a: 1.8e-6, b: 0.115}
    - {cause: cancer, schedule: weibull, a: 1.5e-12, b: 5.2}
    - {cause: injury, by_age: {0: 0.0001, 15: 0.0003, 70: 0.0008, 85: 0.003}}
    - cause: other
      sum:
        - {by_age: {0: 0.0007, 5: 0.00005}}
        - {schedule: gompertz, a: 2.5e-6, b: 0.11}
