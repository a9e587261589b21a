"""The public surface is a promise. To add to it, add the new lines to ``public_surface.txt``."""

import argparse
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import distmle
from distmle.cli.program import build_parser

ROOT = Path(__file__).parent.parent
X, y = [[9, 1, 0], [2, 5, 3], [0, 2, 8], [6, 4, 0]], [0, 0, 1, 1]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(plain))


def is_result(value):
    return dataclasses.is_dataclass(value) or value in (distmle.Regression, distmle.Differential)


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("distmle")]
    names = {member for base in ours for member in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    # scikit-learn generates the set_*_request methods.
    for member in sorted(n for n in names if not re.match(r"_|set_\w+_request", n)):
        value = getattr(kind, member, None)
        yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def python_surface(folder):
    for name in distmle.__all__:
        value = getattr(distmle, name)
        # Results are made by the package, so their constructors are no promise.
        yield name if is_result(value) else name + signature(value)
        if inspect.isclass(value):
            yield from members(name, value)
    (folder / "counts.csv").write_text("id,a,b\nx,1,2\ny,3,4\n")
    comparison = distmle.compare(X, y, permutations=0)
    study = distmle.read(folder / "counts.csv")
    yield from (
        it for it in members("read()", type(study)) if re.search(r"\.(\w+)", it)[1] in dir(study)
    )
    yield from members("compare()", type(comparison))
    yield from members("compare().groups", type(comparison.groups))
    yield from members("sklar_tables()", type(distmle.summarize(X).sklar_tables()))
    rows, groups = 3 * X, {"group": 3 * y}
    yield from members("regress()", type(distmle.regress(rows, "~ group", groups)))
    yield from members("differential()", type(distmle.differential(rows, "~ group", groups)))
    yield from members("explore()", type(distmle.explore(rows, groups)))
    kinds = [0, 1, 1, 0]
    judged = distmle.evaluate(distmle.CountClassifier().fit(rows, 3 * kinds), X, kinds)
    yield from members("evaluate()", type(judged))
    for estimator in (distmle.CountClassifier(), distmle.CountMixture(2)):
        fitted = (name for name in vars(estimator.fit(X, y)) if name.endswith("_"))
        yield from sorted(f"{type(estimator).__name__}().{name}" for name in fitted)


def command_surface():
    for command, parser in build_parser().commands.items():
        for action in parser._actions:
            if not isinstance(action, argparse._HelpAction):
                assert action.help, (command, action.dest)
                choices = f" {{{','.join(action.choices)}}}" if action.choices else ""
                yield f"distmle {command} {' '.join(action.option_strings) or action.dest}{choices}"


def test_the_surface_is_the_pinned_one(tmp_path):
    pinned = (ROOT / "tests/public_surface.txt").read_text().splitlines()
    assert [*python_surface(tmp_path), *command_surface()] == pinned


def test_every_option_is_in_the_manual():
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    flags = set(re.findall(r"--[\w-]+", " ".join(command_surface())))
    assert flags <= set(re.findall(r"--[\w-]+", manual))
    for name in distmle.__all__:
        value = getattr(distmle, name)
        if not is_result(value):
            for parameter in inspect.signature(value).parameters:
                assert re.search(rf"\b{parameter}\b", value.__doc__), (name, parameter)


def test_importing_and_help_load_nothing_heavy():
    code = """
import contextlib, sys, distmle.cli
assert dir(distmle) == sorted([*distmle.__all__, "__version__"])
with contextlib.suppress(SystemExit):
    distmle.cli.main(["--help"])
assert not {"dask", "numba", "numpy", "scipy", "sklearn"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
