"""The layouts of statistical offices, imitated with illustrative numbers. Each must give the same people."""

import pytest
import xlsxwriter
from support import refusal, value

import msproj

AGES, YEARS = (0, 5, 10), (2020, 2021)


def people(sex, age, year=2021):
    """`sex` is f, m or t; `age` is a first age, or several to add up."""
    ages = AGES if age is None else [age] if isinstance(age, int) else age
    sexes = "fm" if sex == "t" else sex
    return sum(11_003 + 211 * one + 1_700 * (own == "m") + 37 * (year - 2020) for one in ages for own in sexes)


def long(template, sexes, ages, years=YEARS, number=str):
    """A row for each combination. Labels are in the order female, male, total; and 0, 5, 10, total."""
    return [
        template.format(sex=sex, age=age, year=label, n=number(people(s, a, year)))
        for year, label in zip(YEARS[-len(years) :], years)
        for s, sex in zip("fmt", sexes)
        for a, age in (ages.items() if isinstance(ages, dict) else zip((*AGES, None), ages))
    ]


def by_age(template, ages, columns, between=",", number=str):
    return [
        template.format(age=age) + between.join(number(people(sex, a, year)) for sex, year in columns)
        for a, age in zip((*AGES, None), ages)
    ]


def by_year(template, sexes, ages, between=",", number=str):
    return [
        row
        for s, sex in zip("fmt", sexes)
        for row in by_age(template.replace("{sex}", sex), ages, [(s, year) for year in YEARS], between, number)
    ]


def dotted(number):
    return f"{number:,}".replace(",", ".")


def quoted(number):
    return f'"{number:,}"'


PLAIN, EUROSTAT = ["0-4", "5-9", "10+"], {0: "Y_LT5", 5: "Y5-9", 10: "Y_GE10", (5, 10): "Y_GE5", None: "TOTAL"}
GERMAN = ["unter 5 Jahre", "5 bis unter 10 Jahre", "10 Jahre und mehr", "Insgesamt"]
MFT = [(sex, 2021) for sex in "mft"]
BOTH_YEARS = [(sex, year) for year in YEARS for sex in "mft"]
LAYOUTS = {
    "HMD, five-year groups and a change of territory": [
        "Utopia, Population size (abridged)\tLast modified: 01 Aug 2024;  Methods Protocol: v6 (2017)",
        "",
        "  Year      Age     Female     Male    Total",
        *by_age("  2021-     {age}    ", PLAIN, [(sex, 2020) for sex in "fmt"], "    "),
        *by_age("  2021+     {age}    ", PLAIN, [(sex, 2021) for sex in "fmt"], "    "),
    ],
    "Eurostat TSV": [
        "freq,unit,sex,age,geo\\TIME_PERIOD\t2020 \t2021 ",
        *by_year("A,NR,{sex},{age},UT\t", "FMT", ["Y_LT5", "Y5-9", "Y_OPEN", "TOTAL"], "\t", "{} bep".format),
        "A,NR,F,UNK,UT\t: @C\t: m",
    ],
    "Eurostat SDMX-CSV": [
        "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        *long("ESTAT:DEMO(1.0),14/02/24 23:00:00,A,NR,{sex},{age},UT,{year},{n},p", "FMT", EUROSTAT),
    ],
    "Eurostat with labels": [
        "freq,sex,age,geo,TIME_PERIOD,OBS_VALUE",
        *long(
            "Annual,{sex},{age},Utopia,{year},{n}",
            ["Females", "Males", "Total"],
            ["Less than 5 years", "From 5 to 9 years", "Open-ended age class", "Total"],
        ),
    ],
    "Eurostat with codes beside labels": [
        "STRUCTURE,sex,Sex,age,Age class,TIME_PERIOD,Time,OBS_VALUE,Observation value",
        *long(
            "dataflow,{sex},{age},{year},,{n},",
            ["F,Females", "M,Males"],
            ["Y_LT5,Less than 5 years", "Y5-9,From 5 to 9 years", "Y_GE10,10 years or over"],
        ),
    ],
    "ABS SDMX-CSV": [
        "DATAFLOW,SEX: Sex,AGE: Age,TIME_PERIOD: Time Period,OBS_VALUE",
        *long(
            "ABS:ERP(1.0.0),{sex},{age},{year},{n}",
            ["2: Females", "1: Males", "3: Persons"],
            ["A04: 0-4", "A59: 5-9", "1099: 10 and over", "TOT: All ages"],
        ),
    ],
    "ABS with a section for each sex": [
        "Estimated resident population",
        "Age group (years),2020,2021",
        "MALES,,",
        *by_age("{age},", ["0–4", "5–9", "10 and over", "All ages"], [("m", year) for year in YEARS]),
        "FEMALES,,",
        *by_age("{age},", ["0–4", "5–9", "10 and over", "All ages"], [("f", year) for year in YEARS]),
    ],
    "UN WPP csv": [
        "SortOrder,LocID,Notes,Location,VarID,Time,MidPeriod,AgeGrp,PopMale,PopFemale,PopTotal",
        *by_age("7,900,,Utopia,2,2021,2021.5,{age},", PLAIN, MFT),
    ],
    "UN WPP workbook": [
        "United Nations",
        "File POP/02: Population by five-year age group",
        ",,,,,Population by five-year age group",
        'Index,"Region, subregion, country or area *",Location code,Sex,Year,0-4,5-9,10+',
        *(f"1,Utopia,900,{sex},{y}," + ",".join(str(people(sex, a, y)) for a in AGES) for sex in "fm" for y in YEARS),
    ],
    "UN Demographic Yearbook": [
        '"Country or Area","Year","Area","Sex","Age","Source Year","Value","Value Footnotes"',
        *long(
            '"Utopia","{year}","Total","{sex}","{age}","2022","{n}","1"', ["Female", "Male"], ["0 - 4", "5 - 9", "10 +"]
        ),
        "",
        '"footnoteSeqID","Footnote"',
        '"1","Data refer to the usual residents."',
    ],
    "ONS by year": [
        "ladcode,laname,sex,age,population_2020,population_2021",
        *by_year("E06000001,Utopia,{sex},{age},", "FM", PLAIN),
    ],
    "ONS mid-years": [
        "This worksheet contains one table.",
        "Sex,Age,Mid-2020,Mid-2021",
        *by_year("{sex},{age},", ["Females", "Males"], ["Age 0 - 4", "Aged 5-9", "Aged 10+"], number=quoted),
    ],
    "ONS sex and age across": [
        "LAD 2021 Code,Total,F0-4,F5-9,F10+,M0-4,M5-9,M10+",
        f"E06000001,{people('t', None)}," + ",".join(str(people(sex, age)) for sex in "fm" for age in AGES),
    ],
    "Destatis with an unnamed date column": [
        "GENESIS-Tabelle: 12411-0006",
        "Bevölkerung: Deutschland, Stichtag, Altersjahre;;;;",
        ";;Geschlecht;Geschlecht;Geschlecht",
        ";;männlich;weiblich;Insgesamt",
        *by_age("31.12.2019;{age};", GERMAN, [(sex, 2020) for sex in "mft"], ";"),
        *by_age("31.12.2020;{age};", GERMAN, MFT, ";"),
        "__________",
        "© Statistisches Bundesamt (Destatis), 2023",
    ],
    "Destatis with dates over sexes": [
        "Bevölkerungsstand (Anzahl);;;;;;",
        ";31.12.2019;31.12.2019;31.12.2019;31.12.2020;31.12.2020;31.12.2020",
        ";männlich;weiblich;Insgesamt;männlich;weiblich;Insgesamt",
        *by_age("{age};", GERMAN, BOTH_YEARS, ";"),
    ],
    "Destatis with a section for each date": [
        "Altersjahre;männlich;weiblich;Insgesamt",
        "31.12.2019;;;",
        *by_age("{age};", GERMAN, [(sex, 2020) for sex in "mft"], ";"),
        "31.12.2020;;;",
        *by_age("{age};", GERMAN, MFT, ";"),
    ],
    "merged years over sexes": [
        "Age,2020,,,2021,,",
        ",Male,Female,Total,Male,Female,Total",
        *by_age("{age},", PLAIN, BOTH_YEARS),
    ],
    "INSEE": [
        "Population totale par sexe et âge au 1er janvier 2021",
        "Année de naissance;Âge révolu;Nombre d'hommes;Nombre de femmes;Ensemble",
        *by_age(
            "2020;{age};", ["0 à 4 ans", "5 à 9 ans", "10 ou plus"], MFT, ";", lambda n: dotted(n).replace(".", " ")
        ),
        "Champ : France.",
    ],
    "INE": [
        "Edad simple;Sexo;Periodo;Total",
        *long(
            "{age};{sex};{year};{n}",
            ["Mujeres", "Hombres", "Ambos sexos"],
            ["De 0 a 4 años", "De 5 a 9 años", "10 y más años", "Todas las edades"],
            ["1 de enero de 2020", "1 de enero de 2021"],
            dotted,
        ),
        "Desconocido;Mujeres;1 de enero de 2021;0",
        "Desconocido;Ambos sexos;1 de enero de 2019;1.000.000",
    ],
    "CBS": [
        '"Geslacht";"Leeftijd";"Perioden";"Bevolking op 1 januari (aantal)"',
        *long(
            '"{sex}";"{age}";"{year}";{n}',
            ["Vrouwen", "Mannen", "Totaal mannen en vrouwen"],
            {
                0: "0 tot 5 jaar",
                5: "5 tot 10 jaar",
                10: "10 jaar of ouder",
                (0, 5): "Jonger dan 10 jaar",
                None: "Totaal leeftijd",
            },
            ["2020", "2021*"],
        ),
        '"Bron: CBS"',
    ],
    "SCB": [
        '"Folkmängd efter region, ålder, kön och år"',
        "",
        '"region","ålder","kön","2020","2021"',
        *by_year('"00 Riket","{age}","{sex}",', ["kvinnor", "män"], ["0-4 år", "5-9 år", "10+ år", "totalt ålder"]),
    ],
    "SSB": [
        '"07459: Population, by sex, age, contents and year"',
        "",
        '"region";"sex";"age";"Persons 2020";"Persons 2021"',
        *by_year(
            '"0 Whole country";"{sex}";"{age}";',
            ["2 Females", "1 Males"],
            ["0-4 years", "5-9 years", "10 years or older"],
            ";",
        ),
    ],
    "PX-Web with sexes and years in one header": [
        '"Age","2020 Males","2020 Females","2020 Total","2021 Males","2021 Females","2021 Total"',
        *by_age('"{age}",', ["0 - 4", "5 - 9", "10 -", "Total"], BOTH_YEARS),
    ],
    "Statistics Canada, whole table": [
        '"REF_DATE","GEO","Gender","Age group","UOM","UOM_ID","SCALAR_FACTOR","COORDINATE","VALUE","STATUS"',
        *long(
            '"{year}","Canada","{sex}","{age}","Persons","249","units","1.1.1","{n}",""',
            ["Women+", "Men+", "Total - gender"],
            {None: "All ages", 0: "0 to 4 years", 5: "5 to 9 years", 10: "10 years and older", (0, 5): "0 to 9 years"},
        ),
        '"2021","Canada","Men+","Median age","Years","308","units","1.1.9","40.2",""',
    ],
    "Statistics Canada, as displayed": [
        '"Geography","Canada",,,',
        '"Gender","Men+",,"Women+",',
        '"Age group 3 6","2020","2021","2020","2021"',
        ',"Persons",,,',
        *by_age(
            '"{age}",',
            ["0 to 4 years", "5 to 9 years", "10 years and older 7"],
            [(s, y) for s in "mf" for y in YEARS],
            number=quoted,
        ),
    ],
    "US Census, formatted": [
        "Annual Estimates of the Resident Population",
        "Age,2020,,,2021,,",
        ",Male,Female,Both Sexes,Male,Female,Both Sexes",
        *by_age("{age},", [".Under 5 years", ".5 to 9 years", ".10 years and over"], BOTH_YEARS, number=quoted),
    ],
    "World Bank DataBank": [
        "Country Name,Sex,Age,2020 [YR2020],2021 [YR2021]",
        *by_year("Utopia,{sex},{age},", ["female", "male"], ["00-04", "05-09", "10UP"]),
        ",,,,",
        "Data from database: Population estimates and projections,,,,",
        "Last Updated: 07/01/2024,,,,",
    ],
}
CENSUS = [
    "SEX,AGE,ESTIMATESBASE2020,POPESTIMATE2020,POPESTIMATE2021",
    *by_year("{sex},{age},1,", "210", ["0", "5", "10", "999"]),
]


def projected(path, **options):
    scenario = {
        "sexes": ["female", "male"],
        "ages": {"width": 5, "open": 10},
        "rates": {"mortality": 0.01},
        "population": {"file": str(path), **options},
        "horizon": {"start": 2021, "end": 2026},
    }
    return msproj.project(scenario)


def written(folder, lines):
    (folder / "table.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "table.csv"


def assert_everyone(result):
    for sex in ("female", "male"):
        for age in AGES:
            assert value(result.population, "population", year=2021, sex=sex, age=age) == people(sex[0], age)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_download_needs_only_its_path(name, tmp_path):
    # These few numbers, all such as 12,703, cannot show their decimal mark.
    options = {"decimal": "."} if f'"{people("m", 0):,}"' in "".join(LAYOUTS[name]) else {}
    assert_everyone(projected(written(tmp_path, LAYOUTS[name]), **options))


def test_merged_cells_of_a_workbook_head_each_column_below_them(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "table.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 1, "Table 1")
        sheet.merge_range(2, 1, 3, 1, "Age")
        for column, year in ((2, 2020), (5, 2021)):
            sheet.merge_range(2, column, 2, column + 2, year)
            sheet.write_row(3, column, ["Males", "Females", "Persons"])
        for row, (age, label) in enumerate(zip(AGES, PLAIN), start=4):
            sheet.write_row(row, 1, [label, *(people(sex, age, year) for sex, year in BOTH_YEARS)])
    assert_everyone(projected(tmp_path / "table.xlsx"))


def test_codes_are_translated_in_their_own_column(tmp_path):
    labels = {"sex": {0: "total", 1: "male", 2: "female"}, "age": {999: "total"}}
    path = written(tmp_path, CENSUS)
    assert_everyone(projected(path, labels=labels, column="POPESTIMATE"))
    refusal(lambda: projected(path, labels=labels), "ESTIMATESBASE", "POPESTIMATE", "column")


def test_a_code_for_a_sex_does_not_rename_an_age(tmp_path):
    lines = ["sex,age,value", *long("{sex},{age},{n}", ["5", "10"], ["0", "5", "10"], [2021])]
    assert_everyone(projected(written(tmp_path, lines), labels={5: "female", 10: "male"}))


@pytest.mark.parametrize("date", ["31.12.2015", "2016"])
def test_an_unnamed_column_of_another_year_is_not_passed_over(date, tmp_path):
    lines = [";;männlich;weiblich;Insgesamt", *by_age(date + ";{age};", GERMAN, MFT, ";")]
    refusal(lambda: projected(written(tmp_path, lines)), "2016", "2021")


def test_a_multiplier_in_the_table_is_pointed_out(tmp_path):
    lines = ["sex,age,OBS_VALUE,UNIT_MULT", *long("{sex},{age},{n},3", "FM", PLAIN, [2021])]
    path = written(tmp_path, lines)
    assert any("UNIT_MULT" in warning and "scale" in warning for warning in projected(path).warnings)
    assert not any("UNIT_MULT" in warning for warning in projected(path, scale=1000).warnings)


def test_a_life_table_gives_the_column_that_is_named(tmp_path):
    lines = [
        "Utopia, Life tables (period 5x1), Females",
        "",
        "  Year   Age      mx       qx    ax      lx     dx      Lx       Tx     ex",
        "  2020     0  0.00400  0.00399  0.14  100000    399   99657  8000000  80.00",
        "  2020   1-4  0.00020  0.00080  1.60   99601     80  398212  7900343  79.32",
        "  2020    5+  0.01327  1.00000 75.38   99521  99521 7502131  7502131  75.38",
    ]
    scenario = {"ages": [0, 1, 5], "rates": {"mortality": {"file": str(written(tmp_path, lines))}}}
    refusal(lambda: msproj.rates(scenario), "mx", "column")
    scenario["rates"]["mortality"]["column"] = "mx"
    assert msproj.rates(scenario).mortality["value"].to_list() == pytest.approx([0.004, 0.0002, 0.01327])
