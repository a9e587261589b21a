import bz2
import gzip
import json
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmle.io.bytes import limits
from tests.io.collected import written

CAPPED = """
import resource, sys
import dask
from distmle.io.formats import svmlight, text_folder, text_lines, text_table
from distmle.io.source import ReadOptions

dask.config.set(scheduler="sync")
readers = {"svm": svmlight.open_svmlight, "txt": text_lines.open_text}
readers["docs"] = text_folder.open_text_folder
svmlight.open_svmlight([sys.argv[1]], ReadOptions())
with open("/proc/self/statm") as status:
    in_use = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 600 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[2:]:
    try:
        read = readers.get(path.rpartition(".")[2], text_table.open_text_table)
        read([path], ReadOptions())
        print("accepted")
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc and RLIMIT_AS")
def test_input_past_a_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    megabyte = gzip.compress(b"word " * 2**18, 1)
    rows = gzip.compress((b"a," + b"word " * 2**10 + b"\n") * 2**8, 1)
    cases = {
        "bomb.txt": (gzip.compress(b"a\tb\n" * 2**22) * 600, "limit on decompressed data"),
        "line.txt": (gzip.compress(b"a\tb\nc\t") + megabyte * 70, "line 2"),
        "quote.csv": (gzip.compress(b'label,text\na,b\na,"b\n') + rows * 70, "line 3: a quote"),
        "deep.jsonl": (b'{"text": "a"}\n{"text": ' + b"[" * 10**6, "line 2: the JSON is nested"),
        "index.svm": (b"1 1:1\n1 99999999999999:1\n", "line 2: the index"),
        "wide.svm": (b"1 1:1\n1 4000000000:1\n", "accepted"),
        "x.docs/a/bomb": (bz2.compress(b"a " * 2**20) * 5000, "longer than the limit of 64 MiB"),
    }
    for name, (contents, _) in cases.items():
        written(tmp_path / name, contents)
    paths = [written(tmp_path / "warm", "1 1:1\n"), *(tmp_path / n.split("/")[0] for n in cases)]
    result = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert result.returncode == 0, result.stderr
    for (_, expected), message in zip(cases.values(), result.stdout.splitlines(), strict=True):
        assert expected in message


def test_a_declared_shape_is_bounded():
    limits.check_shape(10**7, 10**6, "x")
    for shape in [(10**12, 5), (5, 10**12), (-1, 5)]:
        with pytest.raises(ValueError, match="x declares"):
            limits.check_shape(*shape, "x")


@given(st.integers(95, 105), st.text('[]{}"\\a', max_size=200))
def test_nesting_ignores_brackets_in_strings(depth, text):
    value = text
    for level in range(depth):
        value = [text, value] if level % 2 else {text: value}
    assert bool(limits.nesting_problem(json.dumps(value))) == (depth > limits.NESTING)
