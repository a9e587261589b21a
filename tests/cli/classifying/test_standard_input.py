import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest


class Trickle(io.RawIOBase):
    """Gives a few bytes at a time, so that lines and characters arrive in pieces."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def read1(self, _size):
        return self._data.read(7)


@pytest.fixture
def piped(cli, corpus, monkeypatch):
    cli("train", "train.txt", "-o", "model")

    def run(data, *options, model="model"):
        stdin = type("Input", (), {"buffer": Trickle(data), "isatty": lambda _: False})
        monkeypatch.setattr(sys, "stdin", stdin())
        return cli("predict", model, "-", *options)

    return run


SAME_AS_A_FILE = {
    "lines.txt": "\ufeffw1 w2 é w3\r\n\r\nw7 w7 w9\rw30".encode(),
    "labelled.txt": b"art\tw1 w2\n\nw3\tw7 w7 w9\nart\nlaw\tw5\n",
    "wide.txt": "w1 w2 w5\nw7 w9 w9\n".encode("utf-16"),
    "table.csv": b'id,text\nw1,"w7\nw9"\nb,w3 w4\n',
    "records.jsonl": b"".join(b'{"id": "d%d", "text": "w%d w2"}\n' % (i, i) for i in range(3)),
    "packed.txt.gz": gzip.compress(b"w1 w2 w5\nw7 w9 w9\n"),
}


@pytest.mark.parametrize("name", SAME_AS_A_FILE)
def test_answers_are_those_for_a_file(cli, piped, name):
    Path(name).write_bytes(SAME_AS_A_FILE[name])
    expected, result = cli("predict", "model", name), piped(SAME_AS_A_FILE[name])
    assert (expected.status, result.status, result.out) == (0, 0, expected.out), result.err
    assert "/" not in result.err


def test_a_table_of_counts_is_read_too(cli, piped):
    Path("table.csv").write_text("sample,label,x,y\na,left,9,1\nb,right,0,7\n")
    cli("train", "table.csv", "--label-column", "label", "-o", "counts")
    (record,) = piped(b"sample,y,x\nq,8,0\n", "--json", model="counts").json["predictions"]
    assert (record["id"], record["label"]) == ("q", "right")


def test_faults_name_standard_input(piped):
    assert "standard input is empty" in piped(b"").refusal
    assert "standard input, line 3: it is not UTF-8" in piped(b"w1 w2\nw3 w4\nw\xe9 w\n").err
    assert piped(b"fremd\nw1\n").status == 0
    foreign = piped(b"fremd\n" * 50)
    assert (foreign.status, "match the model's" in foreign.err) == (2, True)
    broken = piped(json.dumps({"text": "w1"}).encode() + b"\n{oops oops oops\n")
    assert (broken.status, "error: standard input" in broken.err) == (2, True)


def test_each_line_is_answered_before_the_next_and_nothing_heavy_is_loaded(piped):
    heavy = "{'dask', 'numba', 'pandas', 'sklearn', 'pyarrow', 'fsspec', 'scipy.special'}"
    script = (
        "import sys; from distmle.cli import main; "
        "main(['predict', 'model', '-', '--explain']); main(['predict', 'model', 'test.txt']); "
        f"print(sorted({heavy} & set(sys.modules)))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as child:
        for number in (1, 2):
            print("w1 w2", file=child.stdin, flush=True)
            if number == 1:
                assert child.stdout.readline().startswith("id,label")
            assert child.stdout.readline().startswith(f"{number},")
        assert child.communicate()[0].splitlines()[-1] == "[]"
