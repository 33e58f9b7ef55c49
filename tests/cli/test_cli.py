"""The command line, on an M/M/1 queue with arrival rate 1 and service rate 2."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qmodel as qm
from qmodel.cli import main

QUEUE = """
version: 1
nodes:
  - {name: in, type: source, rate: 1}
  - {name: "=café\\e", type: station, service: {type: exponential, rate: 2}}
  - {name: out, type: sink}
edges: ["in >> =café\\e >> out"]
"""
STATION = "=café\x1b"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("queue.yaml").write_text(QUEUE, "utf-8")
    Path("faulty.yaml").write_text(QUEUE.replace("rate: 2", "rat: 2"), "utf-8")

    def run(line, status=0):
        assert main(line.split(" ")) == status
        printed = capsys.readouterr()
        return printed.err if status and "--json" not in line else printed.out

    return run


def test_solve_prints_a_table_or_json(run):
    assert "=café\\u001b" in run("solve queue.yaml")
    assert "Other methods" in run("solve queue.yaml --explain")
    result = json.loads(run(f"solve queue.yaml --json --set {STATION}.service.rate=5 --set in.rate=4"))
    assert result["quality"] == "exact"
    assert result["stations"][STATION]["jobs"] == pytest.approx(4)


def test_check_gives_problems_as_data(run):
    assert "no faults" in run("check queue.yaml")
    assert json.loads(run("check queue.yaml --json"))["stability"] == "stable"
    [problem] = json.loads(run("check faulty.yaml --json", 1))["problems"]
    assert (problem["code"], problem["node"], problem["field"]) == ("unknown-key", STATION, "service")
    [problem] = json.loads(run("check queue.yaml --set in.rate=3 --json", 1))["problems"]
    assert (problem["code"], problem["node"]) == ("unstable", STATION)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve faulty.yaml", 1, "did you mean 'rate'"),
        ("solve queue.yaml --set in.rate=2", 1, "load 1"),
        ("solve queue.yaml --set in.rate=fast", 1, "'fast'"),
        ("solve queue.yaml --set in.rat=1", 2, "did you mean 'in.rate'"),
        ("solve queue.yaml --set in.rate", 2, "PATH=VALUE"),
        ("solve queue.yaml --method jakson", 2, "did you mean 'jackson'"),
        ("solve queue.yaml --tolerance nan", 2, "above 0"),
        ("solve absent.toml", 2, "No such file"),
        ("draw queue.yaml -o queue.bmp", 2, ".svg"),
        ("draw queue.yaml -o absent/queue.dot", 2, "cannot be written"),
        ("report queue.yaml -o queue.yaml", 2, "the input itself"),
        ("sweep queue.yaml --over in.rate=2:1", 2, "does not reach"),
        ("slove", 2, "invalid choice"),
    ],
)
def test_exit_status_and_message(run, line, status, message):
    assert message in run(line, status)


def test_draw_and_report_write_beside_the_caller(run):
    assert run("draw queue.yaml -o -").startswith("digraph")
    run("draw queue.yaml --solve")
    assert "café" in Path("queue.svg").read_text("utf-8")
    run("report queue.yaml")
    assert "<svg" in Path("queue.html").read_text("utf-8")


def test_sweep_writes_csv_without_formulas(run):
    run(f"sweep queue.yaml --over in.rate=0.4:1.6:0.6 --metric {STATION}.jobs -o jobs.csv")
    assert "\"'=café" in Path("jobs.csv").read_text("utf-8")
    table = np.loadtxt("jobs.csv", delimiter=",", skiprows=1, usecols=(0, 1), encoding="utf-8")
    assert table == pytest.approx(np.array([[0.4, 0.25], [1, 1], [1.6, 4]]))
    assert "unstable" in run("sweep queue.yaml --over in.rate=1,3")


def test_fit_prints_a_law_that_a_document_takes(run):
    moments = 1.7e9 + np.random.default_rng(0).exponential(0.5, 200).cumsum()
    Path("log.csv").write_text("id;at\n" + "".join(f"{n};{t:.6f}\n" for n, t in enumerate(moments)))
    assert "--column" in run("fit log.csv", 1)
    assert "--timestamps" in run("fit log.csv --column at", 1)
    fitted = json.loads(run("fit log.csv --column at --timestamps --json --plot fit.svg"))
    assert fitted["law"] == {"type": "exponential", "mean": pytest.approx(np.diff(moments).mean())}
    assert "<svg" in Path("fit.svg").read_text("utf-8")
    law = run("fit log.csv --column at --timestamps --method moments").splitlines()[0]
    head = 'version = 1\npopulation = 1\nedges = ["a >> a"]\n[[nodes]]\nname = "a"\ntype = "delay"\n'
    Path("m.toml").write_text(f"{head}service = {law}")
    assert qm.load("m.toml")["a"].service.scv == pytest.approx(fitted["samples"]["scv"])


def test_schema_prints_the_schema(run):
    assert json.loads(run("schema")) == qm.schema()


def test_the_module_runs_on_an_ascii_terminal(run):
    command = [sys.executable, "-m", "qmodel", "solve", "queue.yaml"]
    done = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert b"=caf\\xe9" in done.stdout
