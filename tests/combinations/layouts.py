"""Writes a generated part's numbers to a file, in one of the layouts that the table options are for."""

import math
from itertools import pairwise

import xlsxwriter


def age_labels(ages):
    bounds = [*ages, math.inf]
    return [
        "birth" if low == "birth" else f"{low}+" if high == math.inf else f"{low}-{high - 1}"
        for low, high in pairwise(bounds)
    ]


class Files:
    """Its random numbers are its own, so a scenario is the same model whether or not it is written to files."""

    def __init__(self, folder, random, wanted=True):
        self.folder, self.random, self.wanted, self.count = folder, random, wanted, 0

    def write(self, rows, separator=",", encoding="utf-8", title=()):
        self.count += 1
        path = self.folder / f"table{self.count}.csv"
        path.write_text("\n".join([*title, *(separator.join(map(str, row)) for row in rows)]) + "\n", encoding=encoding)
        return str(path)

    def by_age(self, numbers, counts=False):
        """A source for numbers by age. For `counts`, they are given for every group of the model."""
        if not self.wanted or self.random.random() < 0.6:
            return {"by_age": numbers}
        rows = [[label, repr(value)] for label, value in zip(age_labels(list(numbers)), numbers.values())]
        layouts = [
            self._renamed,
            self._european,
            self._workbook,
            self._wide,
            self._filtered,
            self._in_a_block,
            self._dropped,
            self._stated,
            self._calculated,
        ]
        if counts and "birth" not in numbers and min(numbers.values()) > 0:
            layouts = [*layouts, *[self._with_unknowns, self._with_a_wrong_total, self._in_halves] * 2]
        return self.random.choice(layouts)(rows)

    def _renamed(self, rows):
        body = [["youngest" if row is rows[0] else row[0], row[1], float(row[1]) / 2] for row in rows]
        options = {"columns": {"age": "bracket"}, "column": "wanted", "labels": {"youngest": rows[0][0]}}
        return {"file": self.write([["bracket", "wanted", "half"], *body])} | options

    def _european(self, rows):
        body = [[rows[0][0], "-"], *([age, value.replace(".", ",")] for age, value in rows[1:])]
        options = {"separator": ";", "decimal": ",", "encoding": "utf-16", "header": 2}
        path = self.write([["age", "value"], *body], ";", "utf-16", ["Illustrative numbers"])
        return {"file": path, "marks": {"-": float(rows[0][1])}} | options

    def _workbook(self, rows):
        self.count += 1
        path = self.folder / f"table{self.count}.xlsx"
        with xlsxwriter.Workbook(path) as book:
            for name, factor in (("draft", 0.5), ("final", 1)):
                sheet = book.add_worksheet(name)
                for line, row in enumerate([["age", "value"], *([age, factor * float(value)] for age, value in rows)]):
                    sheet.write_row(line, 0, row)
        return {"file": str(path), "sheet": "final"}

    def _calculated(self, rows):
        self.count += 1
        path = self.folder / f"table{self.count}.xlsx"
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["age", "value", "half"])
            for line, (age, value) in enumerate(rows, 1):
                sheet.write_row(line, 0, [age, f"=2*C{line + 1}", float(value) / 2])
        return {"file": str(path), "calculate": True, "oversize": 2}

    def _stated(self, rows):
        """Left to inference, the first column would be taken for the sex."""
        ages, numbers = zip(*rows)
        path = self.write([["", *ages], ["sex", *["n"] * len(rows)], ["surveyed", *numbers]])
        return {"file": path, "header": 2, "column": "$B:", "wide": {"age": "line 1"}, "infer": False}

    def _wide(self, rows):
        return {"file": self.write(list(zip(*rows))), "wide": "age"}

    def _filtered(self, rows):
        body = [
            [kind if row is rows[0] else "", row[0], factor * float(row[1])]
            for kind, factor in (("other", 0.5), ("kept", 1))
            for row in rows
        ]
        return {"file": self.write([["kind", "age", "value"], *body]), "where": {"kind": "kept"}, "fill_down": True}

    def _in_a_block(self, rows):
        header, numbers = [f"aged {age} kept" for age, _ in rows], [value for _, value in rows]
        path = self.write([header, numbers, [], header, [0.5 * float(value) for value in numbers]])
        return {"file": path, "range": "1-2", "pattern": "aged {age} kept"}

    def _dropped(self, rows):
        body = [["other", age, 0.5 * float(value)] for age, value in rows] + [["kept", *row] for row in rows]
        return {"file": self.write([["kind", "age", "value"], *body]), "drop": {"kind": "other"}}

    def _in_halves(self, rows):
        body = [
            [half, age, float(value) * share]
            for half, share in (("early", 0.25), ("late", 0.75))
            for age, value in rows[1:]
        ]
        return {"file": self.write([["half", "age", "value"], *body]), "add_over": "half", "absent": float(rows[0][1])}

    def _with_unknowns(self, rows):
        unknown = ["unknown", sum(float(value) for _, value in rows) * 0.2]
        body = [[age, 0.8 * float(value)] for age, value in rows]
        return {"file": self.write([["age", "value"], *body, unknown]), "unknown_ages": "spread"}

    def _with_a_wrong_total(self, rows):
        return {"file": self.write([["age", "value"], *rows, ["total", 1]]), "totals": "ignore"}

    def even_counts(self, ages, count):
        """The same count in each group, perhaps from a table with groups twice as wide."""
        if not self.wanted or self.random.random() < 0.5 or len(ages) % 2 == 0 or len(ages) < 7:
            return {"by_age": dict.fromkeys(ages, count)}
        rows = [*([age, 2 * count] for age in ages[:-1:2]), [ages[-1], count]]
        return {"file": self.write([["age", "value"], *rows]), "age_width": ages[2] - ages[0], "split": "smooth"}

    def matrix(self, labels, rates, typed):
        """Parts for the rates of moving between each pair of labels."""
        if typed or not self.wanted or self.random.random() < 0.5:
            return [{"from": origin, "to": to, "value": rate} for (origin, to), rate in rates.items()]
        body = [[to, *(rates.get((origin, to), "") for origin in labels)] for to in labels]
        return [{"file": self.write([["", *labels], *body]), "rows": "to"}]
