import pytest

from ldaspark import InputError
from ldaspark.cli.console import printable
from ldaspark.cli.main import parse
from tests.helpers import ROOT

CONFIG = """
label = "species"
input = ["a.csv", "b.csv"]
overwrite = true
keep = ["id"]

[fit]
features = ["x, in mm", "y"]
priors = { cat = 0.25, dog = 0.75 }
shrinkage = "auto"
k = 2

[spark]
"spark.master" = "local[3]"
sql.shuffle.partitions = 7
"""


def parsed(tmp_path, line, config=CONFIG):
    (tmp_path / "job.toml").write_text(config)
    return parse([*line.split(), "--config", str(tmp_path / "job.toml")])


def test_a_config_file_gives_defaults(tmp_path):
    args = parsed(tmp_path, "fit")
    assert (args.label, args.input, args.overwrite) == ("species", ["a.csv", "b.csv"], True)
    assert (args.features, args.priors) == (["x, in mm", "y"], {"cat": 0.25, "dog": 0.75})
    assert dict(args.conf) == {"spark.master": "local[3]", "spark.sql.shuffle.partitions": "7"}
    assert parsed(tmp_path, "transform").keep == ["id"]


def test_flags_win(tmp_path):
    args = parsed(tmp_path, "fit --input c.csv --k 1 --no-overwrite --conf spark.master=yarn")
    assert (args.input, args.k, args.overwrite, args.shrinkage) == (["c.csv"], 1, False, "auto")
    assert dict(args.conf)["spark.master"] == "yarn"
    assert parsed(tmp_path, "fit --stats day").input is None


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("labell = 'a'", "Did you mean label"),
        ("[fit]\nkeep = ['a']", "not a flag of fit"),
        ("= 1", "cannot be read"),
    ],
)
def test_a_faulty_config_file_is_refused(tmp_path, config, message):
    with pytest.raises(InputError, match=message):
        parsed(tmp_path, "fit", config)


@pytest.mark.parametrize("command", ["fit", "transform", "evaluate", "stats", "tune", "report"])
def test_the_shipped_config_files_and_the_help_work(command, capsys):
    for path in (ROOT / "conf" / "example.toml", ROOT / "conf" / "daily.toml"):
        assert parse([command, "--config", str(path)]).label
    with pytest.raises(SystemExit):
        parse([command, "--help"])
    assert "--input" in capsys.readouterr().out


def test_names_cannot_steer_the_terminal():
    assert printable("a\x1b[2Jb\n") == "a\\x1b[2Jb\n"


def test_the_help_of_fit_opens_with_examples_and_groups_params_by_method(capsys):
    with pytest.raises(SystemExit):
        parse(["fit", "--help"])
    text = capsys.readouterr().out
    assert text.index("ldaspark fit --input penguins.csv") < text.index("--method {")
    groups = {part.partition(":")[0]: part for part in text.split("\n\n")}
    assert "--landmarks" in groups["params of --method kernel"]
    assert "--priors" in groups["params of every method"]
    assert "[lda, qda]" in " ".join(groups["params of several methods"].split())
    assert "  --no-" not in text


def test_a_switch_keeps_its_twin_that_turns_it_off():
    args = parse(["fit", "--robust", "--no-robust", "--overwrite", "--no-json"])
    assert (args.robust, args.overwrite, args.json, args.quiet) == (False, True, False, None)
    assert not hasattr(parse(["fit"]), "robust")
    assert [parse(["stats", *flags]).per_class for flags in ([], ["--no-per-class"])] == [
        True,
        False,
    ]
