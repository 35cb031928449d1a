"""Whole batches, with a real process for each job."""

import base64
import csv
import os
import shutil
import signal
import sys
import threading
import time
from html.parser import HTMLParser
from pathlib import Path

import pytest

from pyodecomp import load_result
from pyodecomp._batch.config import read_config
from pyodecomp._batch.runner import Runner
from pyodecomp._cli.batches import run_batch

HOSTILE = "=1+1 <script>alert(1)</script>/../../../out $x^$"
GOOD = f"""
output: résultats
jobs:
- name: '{HOSTILE}'
  model: reads.py
  sweep: {{scale: [1]}}
  time_limit: 300
- {{name: front, model: pair.py, args: {{apart: true}}, pareto: {{points: 3}}}}
"""
BAD = "- {name: bad, model: fails.py, sweep: {how: [raise, crash]}}\n"
HANG = "- {name: hang, model: fails.py, args: {how: hang}, timeout: 0.5}\n"
FILES = {
    "data/need.txt": "5",
    "reads.py": """
from pathlib import Path
from tempfile import TemporaryDirectory
import pyomo.environ as pyo
import pair

def build(scale):
    with TemporaryDirectory() as scratch:
        list(Path(scratch).iterdir())
    m = pair.build(scale * sum(float(file.read_text()) for file in Path("data").iterdir()))
    m.add_component("@<img src=x>", pyo.Var(bounds=(0, 1)))
    m.cost.expr += m.component("@<img src=x>")
    return m
""",
    "fails.py": """
import os, time

def build(how):
    print("about to <b>fail</b>")
    {"raise": lambda: 1 / 0, "crash": lambda: os._exit(0), "hang": lambda: time.sleep(600)}[how]()
""",
}


def lay_out(folder, config):
    (folder / "data").mkdir(parents=True)
    shutil.copy(Path(__file__).parent / "version_1" / "pair.py", folder)
    for name, content in FILES.items():
        (folder / name).write_text(content)
    (folder / "c.yml").write_text(config, encoding="utf-16", newline="\r\n")
    return folder / "c.yml"


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def would_run(config):
    runner = Runner(read_config(config), print)
    runner.find_finished()
    return [entry.job.name for entry in runner.entries if not entry.skipped]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """The output of a batch in which the jobs that fail come first."""
    config = GOOD.replace("jobs:\n", f"jobs:\n{BAD}{HANG}")
    path = lay_out(tmp_path_factory.mktemp("batch") / "mes modèles", config)
    assert run_batch(path, parallel=2, force=False, dry_run=False) is False
    return path.parent / "résultats"


@pytest.fixture
def moved(output, tmp_path):
    """The config of a copy of that folder, with only the jobs that finished."""
    config = shutil.copytree(output.parent, tmp_path / "copy") / "c.yml"
    config.write_text(GOOD, encoding="utf-8")
    return config


def test_a_job_that_fails_costs_no_other(output):
    rows = table(output / "summary.csv")
    assert [row["status"] for row in rows] == ["error", "crashed", "timeout", "optimal", "optimal"]
    assert "fails.py, line 6: ZeroDivisionError" in rows[0]["reason"]
    assert "about to" in (output / rows[1]["folder"] / "log.txt").read_text()
    assert float(rows[3]["objective"]) == pytest.approx(18, rel=1e-4)
    assert [row["how"] for row in rows[:3]] == ["raise", "crash", ""]


def test_results_load_back(output):
    *_, solved, front = (output / row["folder"] for row in table(output / "summary.csv"))
    assert load_result(solved).values["x"] == pytest.approx(-2, abs=1e-2)
    middle = load_result(front).table.loc[1]
    assert middle["first"] ** 0.5 + middle["second"] ** 0.5 == pytest.approx(4, rel=1e-3)
    assert list(table(front / "solution.csv")[0]) == ["variable", "point 0", "point 1", "point 2"]


def test_names_stay_text_in_tables_and_paths(output):
    row = table(output / "summary.csv")[3]
    assert row["job"] == f"'{HOSTILE}[scale=1]"
    assert (output / row["folder"]).resolve().parent == (output / "jobs").resolve()
    values = {r["variable"]: r["value"] for r in table(output / row["folder"] / "solution.csv")}
    assert not any(name.startswith("@") for name in values)
    assert float(values["x"]) < 0  # a number keeps its sign
    assert not list(output.rglob("*.tmp"))


def test_the_report_stands_alone_and_shows_names_as_text(output):
    pytest.importorskip("matplotlib")
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed((output / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "link", "b"} & {tag for tag, _ in tags}
    assert all(attributes.get("href", "#").startswith("#") for _, attributes in tags)
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == 2
    assert all(b"<svg" in base64.b64decode(source.partition(",")[2]) for source in sources)
    assert all(name in "".join(words) for name in (HOSTILE, "@<img src=x>", "<b>fail</b>"))


def test_a_rerun_skips_finished_jobs_and_tries_the_others(output, moved, capsys):
    assert would_run(output.parent / "c.yml") == ["bad[how=raise]", "bad[how=crash]", "hang"]
    assert run_batch(moved, parallel=1, force=False, dry_run=False) is True
    assert capsys.readouterr().out.count("skipped") == 2
    times = [row["time"] for row in table(moved.parent / "résultats" / "summary.csv")]
    assert times == [row["time"] for row in table(output / "summary.csv")[3:]]


@pytest.mark.parametrize(
    ("file", "addition", "stale"),
    [
        ("data/need.txt", "0", 1),
        ("data/more.txt", "1", 1),
        ("reads.py", "# edited", 1),
        ("pair.py", "# edited, and imported by reads.py", 2),
        ("résultats/jobs/front/result.json", "damage", 1),
        ("résultats/jobs/front/job.json", "damage", 1),
        ("c.yml", "defaults: {tol: 1e-5}", 2),
        ("c.yml", "defaults: {workers: 2}  # the answer is the same", 0),
        ("notes.txt", "no job reads this", 0),
    ],
)
def test_a_change_reruns_the_jobs_that_it_touches(moved, file, addition, stale):
    with (moved.parent / file).open("a") as stream:
        stream.write(addition)
    assert len(would_run(moved)) == stale


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_keeps_finished_jobs_and_starts_no_more(moved):
    moved.write_text(GOOD + HANG.replace("0.5", "120") + BAD, encoding="utf-8")
    output = moved.parent / "résultats"
    log = output / "jobs" / "hang" / "log.txt"
    log.unlink()

    def press_ctrl_c():
        for _ in range(2400):
            if log.exists() and log.read_text():
                return os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.05)
        return None

    threading.Thread(target=press_ctrl_c, daemon=True).start()
    assert run_batch(moved, parallel=1, force=False, dry_run=False) is False
    statuses = [row["status"] for row in table(output / "summary.csv")]
    assert statuses == ["optimal", "optimal", "interrupted", "not_run", "not_run"]
