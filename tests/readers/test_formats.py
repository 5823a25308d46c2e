"""Each format gives the same people, keeps to the limits, and is refused plainly when damaged."""

import bz2
import gzip
import json
import lzma
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import rdata
from pasting import trial
from support import refusal, values

from msproj import limits

PEOPLE, AGES = [11, 23, 37, 14, 26, 41], ["0-4", "5-9", "10+"]
FIXTURES = Path(__file__).parent / "fixtures"
FRAME = pd.DataFrame({"sex": ["female"] * 3 + ["male"] * 3, "age": AGES * 2, "value": list(map(float, PEOPLE))})
CSV = FRAME.to_csv(index=False).encode()
PC_AXIS = """CHARSET="ANSI";
CODEPAGE="iso-8859-15";
LANGUAGES="es","en";
TITLE="Población ilustrativa; por sexo"
" y edad";
UNITS="personas";
STUB="sexo";
STUB[en]="sex";
HEADING="edad";
VALUES("sexo")="Mujeres","Hombres";
VALUES[en]("sex")="Men","Women";
VALUES("edad")="De 0 a 4 años","De 5 a 9 años",
"10 y más años";
DATA=
11 23 37
14 26 41;
"""
KEYED = PC_AXIS.replace(
    "DATA=\n11 23 37\n14 26 41", 'KEYS("sexo")=VALUES;\nDATA=\n"Hombres",14 26 41\n"Mujeres",11 23 37'
)
DIMENSIONS = {
    "sex": {"category": {"index": {"2": 1, "1": 0}, "label": {"2": "Men", "1": "Women"}}},
    "a": {"label": "age", "category": {"index": AGES}},
}
OUTLINE = {"id": ["sex", "a"], "size": [2, 3]}


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name.replace("_", "."), data)


def labelled(write):
    coded = FRAME.assign(sex=[2] * 3 + [1] * 3)
    return lambda path: write(coded, str(path), variable_value_labels={"sex": {1: "Male", 2: "Female"}})


def r_frame():
    return FRAME.astype({"sex": "category", "age": object})


WRITERS = {
    "zip": lambda path: zipped(path, people_csv=CSV, Metadata_csv="a,b", readme_txt="Illustrative"),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "PC-Axis": lambda path: path.write_bytes(PC_AXIS.encode("iso-8859-15")),
    "PC-Axis with keys": lambda path: path.write_bytes(KEYED.encode()),
    "JSON-stat 2": lambda path: path.write_text(json.dumps(OUTLINE | {"dimension": DIMENSIONS, "value": PEOPLE})),
    "JSON-stat 1, sparse": lambda path: path.write_text(
        json.dumps({"people": {"dimension": DIMENSIONS | OUTLINE, "value": dict([*enumerate(PEOPLE)][::-1])}})
    ),
    "Stata": labelled(pyreadstat.write_dta),
    "SPSS": labelled(pyreadstat.write_sav),
    "SAS transport": lambda path: pyreadstat.write_xport(FRAME, str(path)),
    # FRAME, as written by ReadStat's command line.
    "SAS": lambda path: path.write_bytes(gzip.decompress((FIXTURES / "people.sas7bdat.gz").read_bytes())),
    "zip in a zip": lambda path: zipped(path, inner_zip=written("zip", path.parent).read_bytes()),
    "rds": lambda path: rdata.write_rds(path, r_frame()),
    "rda": lambda path: rdata.write_rda(path, {"people": r_frame(), "note": "illustrative"}),
}


def written(name, folder):
    WRITERS[name](folder / "download")
    return folder / "download"


def people(attempt):
    return values(attempt.solved().population, "value").tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_told_from_its_content_and_read(name, tmp_path):
    assert values(trial(tmp_path, written(name, tmp_path)).run().population, "value").tolist() == PEOPLE


@pytest.mark.parametrize("name", WRITERS)
def test_the_limit_on_cells_holds(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 12)
    attempt = trial(tmp_path, written(name, tmp_path))
    refusal(attempt.run, "download", "limit of 12 cells")
    assert people(attempt) == PEOPLE and list(attempt.options) == ["oversize"]


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        *((name, "UNPACKED_BYTES") for name in ("zip", "xz", "rds")),
        *((name, "CUBE_BYTES") for name in ("PC-Axis", "JSON-stat 2", "rda")),
    ],
)
def test_the_limits_on_bytes_hold(name, limit, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 50)
    refusal(trial(tmp_path, written(name, tmp_path)).run, "download", "over the limit")


@pytest.mark.parametrize("share", [0.5, 0.97])
@pytest.mark.parametrize("name", WRITERS)
def test_a_download_that_was_cut_short_is_refused_or_whole(name, share, tmp_path):
    path = written(name, tmp_path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    if (name, share) in (("Stata", 0.97), ("SAS transport", 0.97)):  # only a closing tag or padding is lost
        return
    refusal(trial(tmp_path, path).run, "download")


def test_a_cube_that_claims_more_cells_than_the_limit_takes_no_memory(tmp_path):
    category = {"category": {"index": list(map(str, range(200)))}}
    cube = {"id": list("abcdef"), "size": [200] * 6, "dimension": dict.fromkeys("abcdef", category), "value": {}}
    (tmp_path / "cube.json").write_text(json.dumps(cube))
    refusal(trial(tmp_path, tmp_path / "cube.json").run, "limit")


def test_a_file_in_a_zip_and_an_object_in_r_data_are_chosen_by_sheet(tmp_path):
    other = FRAME.assign(value=7.0)
    zipped(tmp_path / "two.zip", a_csv=CSV, b_csv=gzip.compress(other.to_csv(index=False).encode()))
    rdata.write_rda(tmp_path / "two.rda", {"a": r_frame(), "b": r_frame().assign(value=7.0)})
    for path, second in ((tmp_path / "two.zip", "b.csv"), (tmp_path / "two.rda", "b")):
        refusal(trial(tmp_path, path).run, "several", second)
        assert people(trial(tmp_path, path)) == PEOPLE
        assert people(trial(tmp_path, path, sheet=second)) == [7] * 6


def test_a_cell_that_a_cube_leaves_without_a_number_is_not_zero(tmp_path):
    (tmp_path / "gap.px").write_text(PC_AXIS.replace("26", '".."'), encoding="utf-8")
    refusal(trial(tmp_path, tmp_path / "gap.px").run, "gap.px, line 16", "marked missing")
    (tmp_path / "gap.json").write_text(json.dumps(OUTLINE | {"dimension": DIMENSIONS, "value": {"0": 11}}))
    refusal(trial(tmp_path, tmp_path / "gap.json").run, "gap.json", "is empty")


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x89HDF\r\n", "HDF5"),
        (b'<?xml version="1.0"?><m:Data xmlns:m="urn:sdmx">', "SDMX-ML"),
        (b'[{"age": 0, "value": 1}]', "other JSON is not read"),
    ],
)
def test_a_format_that_is_not_read_is_named(start, kind, tmp_path):
    (tmp_path / "download.csv").write_bytes(start)
    refusal(trial(tmp_path, tmp_path / "download.csv").run, kind)
