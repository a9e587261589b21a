import os
import shlex
import shutil

import numpy as np
import pandas
import pytest

import distmle
from distmle.report import explore as reports
from tests.mixtures import drawn

X, Y = drawn(40)
HOSTILE = "</script><img src=x onerror=document.title='run'>"
IDS = [HOSTILE, *(f"s{at}" for at in range(1, 40))]
STUDY = ("counts.csv", "--metadata", "my samples.csv")


@pytest.fixture
def study(cli):
    pandas.DataFrame(X, IDS, ["$a$", *"bcdef"]).rename_axis("id").to_csv("counts.csv")
    sheet = {"<b>site</b>": np.array(["<!--", "gut", "skin"])[Y], "age": [None, *range(20, 59)]}
    pandas.DataFrame(sheet, IDS).rename_axis("id")[::-1].to_csv("my samples.csv")
    return distmle.read("counts.csv", metadata="my samples.csv")


def test_the_command_agrees_with_python_and_its_next_steps_run(cli, study):
    found = cli("explore", *STUDY, "-o", "map.csv", "--plot", "map.svg", "--json").json
    seen = distmle.explore(study)
    assert found | {"next": None} == seen.to_dict() | {"next": None}
    written = pandas.read_csv("map.csv", index_col="id")
    np.testing.assert_allclose(written[["axis_1", "axis_2"]], seen.to_frame()[["axis_1", "axis_2"]])
    assert [step.split()[1] for step in found["next"]] == [
        "cluster",
        "regress",
        "differential",
        "compare",
    ]
    for step in found["next"][1:]:
        assert cli(*shlex.split(step)[1:], "--json").json
    assert cli("explore", *STUDY).out.splitlines()[-1].strip() == found["next"][-1]


def test_labelled_text(cli, corpus):
    found = cli("explore", "train.txt", "--json").json
    assert (found["columns"][0]["column"], found["next"][-1]) == (
        "label",
        "distmle evaluate train.txt --cv 5",
    )
    assert cli(*found["next"][-1].split()[1:]).status == 0


def test_the_page_draws_a_bounded_number_of_samples(cli, study, monkeypatch, tmp_path):
    monkeypatch.setattr(reports, "MOST_DRAWN", 7)
    cli("explore", *STUDY, "-o", "page.html")
    assert (tmp_path / "page.html").read_text().partition('"ids":[')[2].partition("]")[0].count(
        ","
    ) == 6


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = (
        shutil.which("chromium") or shutil.which("google-chrome"),
        shutil.which("chromedriver"),
    )
    if not (program and driver):
        pytest.skip("needs Chromium and its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in [*flags.split(), "window-size=1200,1000", f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def test_the_page_in_a_browser(cli, study, browser, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.select import Select

    def colors():
        return {dot.get_attribute("fill") for dot in dots}

    cli("explore", *STUDY, "-o", "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    dots, menu = (
        browser.find_elements("tag name", "circle"),
        Select(browser.find_element("id", "color")),
    )
    assert (len(dots), len(colors())) == (40, 3)
    assert [option.text for option in menu.options] == ["<b>site</b>", "age", "depth", "order"]
    assert browser.find_element("id", "legend").text.split() == ["<!--", "gut", "skin"]
    menu.select_by_visible_text("age")
    assert len(colors()) == 40
    dot = dots[browser.execute_script("return data.ids.indexOf(arguments[0])", HOSTILE)]
    browser.execute_script("arguments[0].parentNode.append(arguments[0])", dot)  # on top
    ActionChains(browser).move_to_element(dot).perform()
    assert browser.find_element("id", "tip").text == f"{HOSTILE}\nage: missing\ndepth: {X[0].sum()}"
    assert browser.title.endswith(": explore")
    assert not browser.execute_script("return performance.getEntriesByType('resource')")
    assert not browser.get_log("browser")
