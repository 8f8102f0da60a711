import pytest

TABLE = """Casos por semana
Período:2019
"Semana";"Município";"Casos";"Óbitos"
"Semana 01";"Abaeté";3;-
"Semana 02";"Abaeté";-;-
"Semana 03";"Abaeté";5;1
"Semana 07";"Abaeté";12;-
"Semana 01";"Ubá";1;-
"Total";"Abaeté";20;1
"""
ABAETE = ("--value", "casos", "--where", "municipio=Abaete")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "tabnet.csv").write_text(TABLE, encoding="latin-1")
    return tmp_path / "tabnet.csv"


def test_the_account_says_how_the_file_was_understood(cli, file):
    outcome = cli("read", file, *ABAETE)
    assert outcome.code == 0
    for fact in (
        "Latin-1",
        "header is row 3",
        "Time comes from 'Semana'",
        "epidemiological",
        "from 2018-12-30 to 2019-02-10",
        "1 gap: 2019-01-13 to 2019-02-10",
        "Row 9 (a total)",
    ):
        assert fact in outcome.out


def test_json(cli, file):
    facts = cli("read", file, *ABAETE, "--json").json
    assert (facts["n_observations"], facts["sum"]) == (4, 20)
    assert (facts["first"], facts["last"]) == ("2018-12-30", "2019-02-10")
    assert [row["row"] for row in facts["left_out"]] == [1, 2, 9]


@pytest.mark.parametrize(
    ("options", "count", "total"),
    [
        ((*ABAETE, "--missing", "0"), 3, 20),
        ((*ABAETE, "--dash", "missing"), 3, 20),
        ((*ABAETE, "--from", "2019-W02", "--until", "2019-01-13"), 2, 5),
        ((*ABAETE, "--value", "obitos"), 8, 21),
        ((*ABAETE, "--where", "municipio=uba"), 5, 21),
        (("--value", "casos", "--aggregate", "sum"), 4, 21),
        (("--value", "casos", "--by", "municipio", "--time", "semana"), 5, 21),
    ],
)
def test_options(cli, file, options, count, total):
    facts = cli("read", file, *options, "--json").json
    assert (facts["n_observations"], facts["sum"]) == (count, total)


def test_the_convention_and_the_year_can_be_given(cli, file):
    options = ("--week-system", "iso", "--year", "2021", "--json")
    assert cli("read", file, *ABAETE, *options).json["first"] == "2021-01-04"


def test_out_writes_the_clean_series(cli, file, tmp_path):
    assert cli("read", file, *ABAETE, "--out", tmp_path / "out").code == 0
    assert (tmp_path / "out/series.csv").read_text().startswith("date,Casos\n2018-12-30,3.0\n")


def test_doubts_are_printed_once_and_kept_in_the_json(cli, tmp_path):
    (tmp_path / "t.csv").write_text("t,cumulative\n0,1\n1,4\n2,9\n")
    outcome = cli("read", tmp_path / "t.csv")
    assert (outcome.out + outcome.err).count("running total") == 1
    facts = cli("read", tmp_path / "t.csv", "--json").json
    assert "running total" in facts["warnings"][0] and facts["last"] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "'Casos', 'Óbitos'"),
        (("--value", "casos"), "--where Município=Abaeté"),
        (("--where", "Abaete"), "COLUMN=LABEL"),
        (("--aggregate", "max"), "--aggregate sum"),
        (("--sheet", "1"), "has no sheets"),
    ],
)
def test_mistakes(cli, file, options, message):
    outcome = cli("read", file, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
