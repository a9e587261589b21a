import os
import re
import shlex
import subprocess
import sys

import pytest

from distmle.cli import program, terminal
from distmle.report.result import plain

DISTMLE = [sys.executable, "-m", "distmle"]


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from distmle.cli.program import build_parser; build_parser().format_help();"
        "print(sorted({'dask', 'numba', 'scipy', 'sklearn', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize("command", program.COMMANDS)
def test_help_opens_with_the_purpose_and_examples_that_parse(cli, command):
    result, parser = cli(command, "--help"), program.build_parser([command]).commands[command]
    opening, _, listing = result.out.partition("\nusage: ")
    assert result.status == 0
    assert opening[0].isupper()
    examples = re.findall(
        rf"distmle {command}\b((?:\(1\||[^|>\n])*)",
        opening.partition("Example")[2].replace("\\\n", ""),
    )
    assert examples
    for example in examples:
        parser.parse_intermixed_args(shlex.split(example, comments=True))
    assert "--json" in listing
    assert ("--workers" in listing) == (command != "inspect")
    for action in parser._actions:
        assert not action.help.startswith("(default"), action.dest


def test_no_command_shows_help(cli):
    assert cli() == cli("--help") == cli("help")
    assert all(name in cli().out for name in program.COMMANDS)


def test_choices_ignore_case_and_hidden_options_are_accepted(cli, corpus):
    assert cli("FIT", "train.txt", "--model", "BLM", "--json").json["model"] == "blm"
    assert cli("train", "train.txt", "-o", "model", "--rule", "Naive-Bayes").status == 0
    assert cli("inspect", "model", "--workers", 2).status == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("clutser", "did you mean cluster?"),
        ("fit train.txt --modle dm", "did you mean --model?"),
        ("train train.txt --out=model", "did you mean --output?"),
        ("fit train.txt -model dm", "did you mean --model?"),
        ("fit train.txt --method histogarm", "did you mean histogram?"),
        ("fit", "DATA"),
        ("fit missing.txt", "missing.txt does not exist"),
        ("fit *.csv", "no file matches"),
        ("fit train.txt --workers 0", "--workers"),
        ("fit train.txt --workers 1 --scheduler x", "not allowed"),
        ("fit train.txt --memory-limit 5", "too small"),
        ("fit train.txt --memory-limit GB", "not a size"),
        ("fit train.txt --format nonsense", "nonsense"),
        ("fit train.txt --model blm --reference nobody", "nobody"),
        ("fit train.txt --tol nan", "--tol"),
        ("train train.txt -o train.txt", "overwrite the input"),
        ("train t*.txt -o ./test.txt", "overwrite the input"),
        ("train train.txt -o nowhere/model", "folder does not exist"),
        ("train train.txt -o .", "is a folder"),
        ("train train.txt -o model --smoothing 7", "smoothing"),
        ("train train.txt -o model --class-prior 0.5,0.5", "prior"),
        ("predict train.txt test.txt", "train.txt"),
        ("inspect missing", "missing"),
        ("evaluate train.txt", "--cv"),
        ("evaluate train.txt test.txt --cv 3", "--cv"),
        ("evaluate train.txt --cv 1000", "largest has"),
        ("evaluate train.txt test.txt --plot plot.doc", ".png"),
    ],
)
def test_bad_input_gets_one_message(cli, corpus, tmp_path, words, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in cli(*words.split()).refusal
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_options_may_come_between_the_files(cli, corpus):
    assert cli("evaluate", "train.txt", "--json", "test.txt").json["n_test"] == 60
    assert cli("train", "train.txt", "-o", "model", "test.txt", "--json").json["n_samples"] == 180


def test_cuda_without_cupy_is_explained(cli, corpus, monkeypatch):
    assert cli("train", "train.txt", "-o", "model").status == 0
    monkeypatch.setitem(sys.modules, "cupy", None)
    for words in (("fit",), ("train", "-o", "other"), ("predict", "model")):
        assert "CuPy" in cli(*words, "train.txt", "--device", "cuda").refusal


def test_json_has_no_infinities():
    record = {"a": [float("inf"), {"b": float("nan")}], 1: (0.5,)}
    assert plain(record) == {"a": [None, {"b": None}], "1": [0.5]}


def test_tables_align_wide_text_and_disarm_escapes():
    text = terminal.table(("name", "n"), [("数据", 1), ("\x1b[2J", 100)])
    assert text.split("\n") == ["name       n", "数据       1", "\\x1b[2J  100"]


def test_a_closed_pipe_and_an_ascii_terminal_cause_no_traceback(cli, tmp_path):
    (tmp_path / "data.txt").write_text("é\ta a b\n数\tc d d\n", encoding="utf-8")
    assert cli("train", "data.txt", "-o", "model").status == 0
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = subprocess.run([*DISTMLE, "inspect", "model"], env=ascii_only, capture_output=True)
    assert (shown.returncode, shown.stderr) == (0, b"")
    assert rb"\u6570" in shown.stdout

    reader, writer = os.pipe()
    os.close(reader)
    command = [*DISTMLE, "predict", "model", "data.txt"]
    piped = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert piped.returncode == 141
    assert "Error" not in piped.stderr


def test_demo_shows_the_marginal_rule_ahead(cli):
    result = cli("demo", "--json", "--workers", 1)
    accuracy = {row["classifier"]: row["accuracy"] for row in result.json["classifiers"]}
    assert accuracy["DM marginal likelihood"] > accuracy["multinomial naive Bayes"] + 0.05
    assert "dashboard at http://127.0.0.1:" in result.err
