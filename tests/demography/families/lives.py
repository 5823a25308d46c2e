"""An independent route to households: real couples and their own children, simulated in short steps.

It shares no code with msproj. Rates are step functions of age, written as for `by_age`.
"""

import numpy as np

CHILD, SINGLE, PARTNER, DEAD, UNBORN = range(5)
MORTALITY = {0: 0.001, 40: 0.004, 55: 0.012, 70: 0.05, 80: 0.15}
LEAVING = {0: 0, 15: 0.03, 20: 0.2}
UNIONS = ({0: 0, 20: 0.15, 40: 0.04, 60: 0.005}, {0: 0, 20: 0.08, 25: 0.15, 45: 0.04, 60: 0.01})
FERTILITY = {0: 0, 20: 0.08, 25: 0.18, 35: 0.07, 40: 0}
BY_POSITION, BY_CHILDREN = (0.1, 0.25, 1), (1, 1.2, 0.4, 0.4, 0.4, 0.4, 0)
SEPARATION, WITH_FATHER, MALE_RISK = 0.02, 0.2, 1.5


def scenario(people, width, years):
    """The same rates for msproj. Everyone starts single, aged 20 to 39."""
    sexes = ["female", "male"]
    return {
        "states": {"position": ["child", "single", "partner"], "children": list(range(len(BY_CHILDREN)))},
        "sexes": sexes,
        "ages": {"width": width, "open": 90},
        "households": {"with_parents": "child", "partnered": "partner", "with_father": WITH_FATHER},
        "rates": {
            "mortality": [{"sex": s, "by_age": MORTALITY, "scale": k} for s, k in zip(sexes, (1, MALE_RISK))],
            "transitions": [
                {"from": "child", "to": "single", "by_age": LEAVING},
                {"from": "partner", "to": "single", "value": SEPARATION},
                *({"from": "single", "to": "partner", "sex": s, "by_age": own} for s, own in zip(sexes, UNIONS)),
            ],
        },
        "fertility": {
            "product": [
                {"by_age": FERTILITY},
                [{"position": p, "value": k} for p, k in zip(("child", "single", "partner"), BY_POSITION)],
                [{"children": c, "value": k} for c, k in enumerate(BY_CHILDREN)],
            ]
        },
        "births": {"sex_ratio": 1, "state": {"position": "child", "children": 0}},
        "population": [
            {"sex": s, "position": p, "children": 0, "by_age": {0: 0, 20: people * width / 40 * (p == "single"), 40: 0}}
            for s in sexes
            for p in ("child", "single", "partner")
        ],
        "horizon": {"start": 0, "end": years},
    }


def _at(rates, ages):
    return np.array(list(rates.values()))[np.searchsorted(list(rates), ages, side="right") - 1]


class Lives:
    """`home` is the adult with whom a child lives: the woman, if there is a couple."""

    def __init__(self, people, seed):
        self.random, room = np.random.default_rng(seed), 4 * people
        self.state = np.where(np.arange(room) < people, SINGLE, UNBORN)
        self.age = self.random.uniform(20, 40, room)
        self.male = np.arange(room) % 2 == 1
        self.partner, self.home, self.born = np.full(room, -1), np.full(room, -1), people

    def _among(self, state):
        return np.flatnonzero(self.state[: self.born] == state)

    def _some(self, people, risks):
        return people[self.random.random(len(people)) < risks]

    def _children(self):
        return np.bincount(self.home[self._among(CHILD)], minlength=self.born)

    def _rehouse(self, old, new):
        homes, children = np.arange(self.born), self._among(CHILD)
        homes[old] = new
        self.home[children] = homes[self.home[children]]

    def advance(self, span):
        self.age[: self.born] += span / 2
        for event in self.random.permutation([self._deaths, self._leaving, self._unions, self._parting, self._births]):
            event(span)
        self.age[: self.born] += span / 2

    def _deaths(self, span):
        alive = np.flatnonzero(self.state < DEAD)
        dead = self._some(alive, span * _at(MORTALITY, self.age[alive]) * np.where(self.male[alive], MALE_RISK, 1))
        coupled = dead[self.state[dead] == PARTNER]
        self.state[self.partner[coupled]] = SINGLE
        self.state[dead] = DEAD
        coupled = coupled[self.state[self.partner[coupled]] == SINGLE]
        self._rehouse(coupled, self.partner[coupled])
        children = self._among(CHILD)
        orphans = children[self.state[self.home[children]] == DEAD]
        self.state[orphans[self.age[orphans] >= 15]] = SINGLE
        women = np.flatnonzero(np.isin(self.state, (SINGLE, PARTNER)) & ~self.male)
        for orphan in orphans[self.age[orphans] < 15]:
            some = self.random.choice(women, 200)
            self.home[orphan] = some[np.abs(self.age[some] - self.age[orphan] - self.random.normal(30, 4)).argmin()]

    def _leaving(self, span):
        children = self._among(CHILD)
        self.state[self._some(children, span * _at(LEAVING, self.age[children]))] = SINGLE

    def _unions(self, span):
        """As many as the harmonic mean of the two sexes' wishes, paired by age with some chance."""
        single = self._among(SINGLE)
        free = [single[self.male[single] == male] for male in (False, True)]
        wishes = [span * _at(rates, self.age[own]) for rates, own in zip(UNIONS, free)]
        count = self.random.poisson(2 / sum(1 / max(own.sum(), 1e-9) for own in wishes))
        chosen = [self.random.choice(own, count, replace=False, p=w / w.sum()) for own, w in zip(free, wishes)]
        women, men = (own[np.argsort(self.age[own] + self.random.normal(0, 3, count))] for own in chosen)
        self.partner[women], self.partner[men] = men, women
        self.state[women] = self.state[men] = PARTNER
        self._rehouse(men, women)

    def _parting(self, span):
        partnered = self._among(PARTNER)
        women = self._some(partnered[~self.male[partnered]], span * SEPARATION)
        self.state[women] = self.state[self.partner[women]] = SINGLE
        women = self._some(women, WITH_FATHER)
        self._rehouse(women, self.partner[women])

    def _births(self, span):
        women = np.flatnonzero((self.state < DEAD) & ~self.male)
        factors = np.take(BY_POSITION, self.state[women]) * np.take(BY_CHILDREN, self._children()[women], mode="clip")
        mothers = self._some(women, span * _at(FERTILITY, self.age[women]) * factors)
        self.state[mothers] = np.maximum(self.state[mothers], SINGLE)
        babies = self.born + np.arange(len(mothers))
        self.state[babies], self.age[babies], self.home[babies] = CHILD, 0, mothers
        self.born += len(mothers)

    def households(self):
        """By type and size."""
        children, male, state = self._children(), self.male[: self.born], self.state[: self.born]
        couples, mothers, fathers = (
            np.bincount(children[heads], minlength=len(BY_CHILDREN))
            for heads in ((state == PARTNER) & ~male, (state == SINGLE) & ~male, (state == SINGLE) & male)
        )
        found = {("one_person", 1): mothers[0] + fathers[0], ("couple", 2): couples[0]}
        for count in range(1, len(BY_CHILDREN)):
            found["couple_with_children", 2 + count] = couples[count]
            found["lone_mother", 1 + count], found["lone_father", 1 + count] = mothers[count], fathers[count]
        return found
