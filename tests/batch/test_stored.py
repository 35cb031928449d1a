"""Stored results: they load back, those of version 1 always will, and writes are atomic."""

import json
import math
import os
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyodecomp import OptionError, Status, decompose, load_result
from pyodecomp._reporting.storage import read_document, write_atomically, write_document

STORED = Path(__file__).parent / "version_1"
build = runpy.run_path(str(STORED / "pair.py"))["build"]


def test_a_version_1_result_opens():
    result, m = load_result(STORED / "result.json"), build()
    result.load_into(m)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(8, rel=1e-4)
    assert pyo.value(m.cost) == pytest.approx(result.objective)
    assert len(result.history) == result.iterations


def test_a_version_1_front_opens():
    front, m = load_result(STORED / "front.json"), build(apart=True)
    front.results[1].load_into(m)
    assert len(front) == 3
    assert front.table["first"][1] == pytest.approx(pyo.value(m.first))


def test_a_result_comes_back_as_it_was(tmp_path):
    result = decompose(build()).solve()
    result.save(tmp_path / "r.json")
    loaded = load_result(tmp_path / "r.json")
    assert loaded.to_dict() == result.to_dict()
    for table in ("history", "multipliers", "values"):
        assert getattr(loaded, table).equals(getattr(result, table))


def test_what_json_lacks_survives_in_standard_json(tmp_path):
    content = {"bound": -math.inf, "blocks": {(1, "a"): (2,), 3: None}, "odd": {"$float": "x"}}
    write_document(tmp_path / "d.json", "result", content)
    json.loads((tmp_path / "d.json").read_text(), parse_constant=pytest.fail)
    assert read_document(tmp_path / "d.json", "result") == ("result", content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format": "pyodecomp.result", "version": 2}', "Upgrade pyodecomp"),
        ('{"format": "pyodecomp.result", "version": 1}', "damaged"),
        ('{"format": "pyodecomp.res', "damaged"),
        ("[]", "is not a result"),
    ],
)
def test_a_file_that_cannot_be_used(tmp_path, content, message):
    (tmp_path / "r.json").write_text(content)
    with pytest.raises(OptionError, match=message):
        load_result(tmp_path / "r.json")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    write_atomically(tmp_path / "f", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        write_atomically(tmp_path / "f", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("f", "old")]
