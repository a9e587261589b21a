import itertools

import pytest

from distmle import progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    return now


def test_redirected_output_gets_an_occasional_line_with_the_time_left(clock, capsys):
    with progress.watching(progress.Meter()), progress.stage("counting") as report:
        for done in range(1, 51):
            clock[0] += 1
            report(done, 50)
    assert capsys.readouterr().err.splitlines() == [
        "counting:  20%, 00:10 so far, 00:40 left",
        "counting:  80%, 00:40 so far, 00:10 left",
    ]


def test_quick_work_shows_nothing_and_the_outer_stage_gets_the_bar(clock, capsys):
    with progress.watching(progress.Meter(redraws=True)), progress.stage("outer") as outer:
        outer(0, 3)
        assert capsys.readouterr().err == ""
        for done in range(1, 4):
            with progress.stage("inner") as inner:
                clock[0] += 1
                inner(1, 2)
            outer(done, 3)
    lines = capsys.readouterr().err.split("\r")
    titles = [line[:5] for line in lines if "left" in line]
    assert [title for title, _ in itertools.groupby(titles)] == ["inner", "outer"]
    assert not "".join(lines[-2:]).strip()
