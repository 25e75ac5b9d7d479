"""Logs as evaluations write them: with gaps, retries and slices, in several files, or nested."""

import json
import re
import shlex
import tracemalloc
import warnings
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from delegsim import InputError, fit
from delegsim.estimation.log_table import LogTable
from delegsim.estimation.preview import preview
from delegsim.files.tables.nesting import tabulate

pytestmark = pytest.mark.filterwarnings("ignore::delegsim.Note")

COLUMNS = {"action": "model", "outcome": "ok", "cost": "cost"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".jsonl"):
        content = "".join(json.dumps(record) + "\n" for record in content)
    elif name.endswith(".json"):
        content = json.dumps(content)
    Path(name).write_text(content)
    return name


def fit_with_notes(log, **options):
    with warnings.catch_warnings(record=True, action="always") as notes:
        instance = fit(log, **options)
    return instance, "\n".join(str(note.message) for note in notes)


def jobs_of(*groups, columns=("model", "ok", "cost")):
    """A log from groups of a number of rows and their cells."""
    return pd.DataFrame([cells for size, *cells in groups for _ in range(size)], columns=columns)


# Gaps


@pytest.mark.parametrize("drop_incomplete", [False, True])
@pytest.mark.parametrize("gap", [None, "n/a"])
def test_a_row_without_a_cost_keeps_its_outcome(gap, drop_incomplete):
    log = jobs_of((4, "a", True, 1), (1, "a", False, 3), (5, "a", False, gap))
    log = pd.concat([log, jobs_of((6, "b", True, 2), (4, "b", False, gap))])
    instance, notes = fit_with_notes(log, **COLUMNS, drop_incomplete=drop_incomplete)
    assert instance.counts.tolist() == [[6, 4], [4, 6]]
    assert instance.costs == pytest.approx([(4 * 1 + 6 * 3) / 10, 2])
    assert re.search(r"9 row.* 5 from .*same outcome and 4 from", notes)
    assert any("9 row" in note for note in instance.notes)


def test_costs_are_filled_by_bin_and_by_number_of_jobs():
    scores = jobs_of((1, "a", 0.1, 4), (1, "a", 0.2, None), (2, "a", 0.9, 1))
    assert fit(scores, **COLUMNS, edges=[0.5]).costs == pytest.approx([2.5])
    groups = [(1, "a", True, 30, 10), (1, "a", True, 30, 30), (1, "a", True, None, 10)]
    log = jobs_of(*groups, columns=["model", "ok", "cost", "n"])
    assert fit(log, **COLUMNS, count="n", cost_is_total=True).costs == pytest.approx([1.5])


def test_an_action_with_no_cost_at_all_is_refused_or_named_as_dropped():
    log = jobs_of((2, "a", True, 1), (2, "b", True, None))
    with pytest.raises(InputError, match="No job of 'b'"):
        fit(log, **COLUMNS)
    instance, notes = fit_with_notes(log, **COLUMNS, drop_incomplete=True)
    assert instance.actions == ("a",)
    assert "No job is left of 'b'" in notes


@pytest.mark.parametrize(
    ("last", "options"),
    [
        ((5, "a", None, 1, "x"), {"drop_incomplete": True}),
        ((5, "a", False, 1, None), {"drop_incomplete": True, "task": "status"}),
        ((5, "a", False, 1, "timeout"), {"where": "status=done"}),
    ],
)
def test_dropping_rows_says_how_the_rate_moves(last, options):
    groups = [(4, "a", True, 1, "done"), (1, "a", False, 1, "done"), last]
    log = jobs_of(*groups, columns=["model", "ok", "cost", "status"])
    instance, notes = fit_with_notes(log, **COLUMNS, **options)
    assert instance.probabilities[0, 1] == 0.8
    assert "from 0.4 to 0.8 for 'a'" in notes


def test_dropping_duplicates_says_how_the_rate_moves_in_a_wide_log():
    log = pd.DataFrame({"id": [1, 2, 2, 2], "a": [1, 0, 0, 0], "b": [1, 1, 1, 1]})
    _, notes = fit_with_notes(log, wide=["a", "b"], drop_duplicates=True)
    assert "from 0.25 to 0.5 for 'a'." in notes


def test_a_cost_of_zero_gets_a_note():
    _, notes = fit_with_notes(jobs_of((3, "a", True, 1), (2, "b", True, 0)), **COLUMNS)
    assert re.search(r"2 row.* cost 0.*'b' free", notes)
    _, notes = fit_with_notes(jobs_of((3, "a", True, 1), (1, "a", True, 0)), **COLUMNS)
    assert re.search(r"1 row.* cost 0", notes) and "free" not in notes
    assert "cost 0" not in fit_with_notes(jobs_of((3, "a", True, 1)), **COLUMNS)[1]


@pytest.mark.parametrize("heading", ["task_id", "Question", "instance id", "testIdx"])
def test_tasks_that_repeat_get_a_note(heading):
    log = jobs_of((4, "a", True, 1), (4, "b", False, 2))
    repeated = log.assign(**{heading: [0, 0, 1, 1] * 2})
    assert f"task={heading!r}" in fit_with_notes(repeated, **COLUMNS)[1]
    assert "repeats" not in fit_with_notes(repeated, **COLUMNS, task=heading)[1]
    assert "repeats" not in fit_with_notes(log.assign(**{heading: [0, 1, 2, 3] * 2}), **COLUMNS)[1]


# Requests


def test_attempts_are_merged_in_their_order_and_keep_their_costs():
    rows = [
        ("r1", 2, "a", True, 2),
        ("r1", 1, "a", None, 1),
        ("r2", 1, "a", False, 4),
        ("r2", 2, "a", False, None),
        ("r1", 1, "b", True, 7),
    ]
    log = pd.DataFrame(rows, columns=["request", "attempt", "model", "ok", "cost"])
    for drop_incomplete in (False, True):
        instance = fit(log, **COLUMNS, request="request", drop_incomplete=drop_incomplete)
        assert instance.counts.tolist() == [[1, 1], [0, 1]]
        assert instance.costs.tolist() == [(3 + 8) / 2, 7]
    priced = fit(log, action="model", outcome="ok", prices={"a": 3, "b": 5}, request="request")
    assert priced.costs.tolist() == [6, 5]
    with pytest.raises(InputError, match="request or count"):
        fit(log, **COLUMNS, request="request", count="attempt")


# Files and conditions


def test_files_may_differ_in_format_spelling_and_decimal_sign():
    files = [
        write("a.1.csv", "OK;Cost\nyes;1.250,5\nno;\n"),
        write("b.jsonl", [{"ok": True, "cost": 1.125}]),
        write("c.csv", "cost,ok,more\n2.5,0,x\n"),
    ]
    instance = fit(files, action="file", outcome="ok", cost="cost")
    assert instance.actions == ("a.1", "b", "c")
    assert instance.costs.tolist() == [1250.5, 1.125, 2.5]
    assert instance.counts.tolist() == [[1, 1], [0, 1], [1, 0]]
    assert str(Path.cwd()) not in " ".join(instance.notes)


def test_faults_among_several_files_name_the_file():
    options = {"action": "file", "outcome": "ok"}
    write("runs/a.csv", "ok,cost\n1,1\n")
    write("runs/prices.csv", "model,cost\na,1\n")
    instance, notes = fit_with_notes("runs", **options)
    assert instance.actions == ("a",) and "prices.csv" in notes
    with pytest.raises(InputError, match=r"prices\.csv: unknown column 'ok'"):
        fit(["runs/a.csv", "runs/prices.csv"], **options)
    with pytest.raises(InputError, match="given twice"):
        fit(["runs", "runs/a.csv"], **options)
    write("runs/b.csv", "ok,cost\n")
    assert "b.csv: it has no rows" in fit_with_notes("runs", **options)[1]
    write("runs/b.csv", "ok,cost\n1,1\n0,x\n")
    with pytest.raises(InputError, match=r"row 3 \(b\.csv\)"):
        fit("runs", **options, cost="cost")
    Path("runs/b.csv").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"b\.csv: .*Parquet"):
        fit("runs", **options)


@pytest.mark.parametrize(
    ("where", "jobs"),
    [
        ("model=3.1", 3),
        (["model=3.1", "model=3.10"], 7),
        (["model=3.1", "Split=TEST"], 2),
        ({"split": ["test", None], "ok": True}, 6),
        ("split=", 4),
        ("cost=2.0", 4),
    ],
)
def test_conditions(where, jobs):
    write(
        "log.csv", "model,ok,cost,split\n3.1,1,1,dev\n" + "3.1,1,1,test\n" * 2 + "3.10,1,2,\n" * 4
    )
    assert fit("log.csv", **COLUMNS, where=where).counts.sum() == jobs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "model"}, "COL=VALUE"),
        ({"where": "model!=a"}, "only ="),
        ({"where": "model=c"}, "holds a, b"),
        ({"where": ["model=a", "ok=false"]}, "no row meets"),
        ({"records": "out.job"}, "Did you mean 'jobs'"),
        ({"records": "out.jobs.ok"}, "no records at"),
    ],
)
def test_bad_conditions_and_paths(options, message):
    jobs = jobs_of((1, "a", True, 1), (1, "b", False, 1)).to_dict("records")
    with pytest.raises(InputError, match=message):
        fit(
            write("log.json", {"out": {"jobs": jobs}}),
            **COLUMNS,
            **{"records": "out.jobs"} | options,
        )


@pytest.mark.slow
def test_a_scenario_reads_files_beside_itself_and_its_cells_depend_on_them(cli):
    def run(*more):
        return cli("run", "study/s.toml", "--out", "results", *more)

    for model, cost in (("a", 1), ("b", 2)):
        write(f"study/runs/{model}.csv", "ok,cost,split\n" + f"0,{cost},x\n1,{cost},x\n1,9,y\n")
    write("study/types.csv", "name,share,false,true\nu,1,0,9\n")
    keys = {"action": "file", "outcome": "ok", "cost": "cost", "where": ["split=x"]}
    keys |= {"types": "types.csv", "path": ["runs/a.csv", "runs/b.csv"]}
    instance = LogTable(**keys).fitted(Path("study"))
    assert instance.costs.tolist() == [1, 2]
    assert LogTable(**keys | {"path": "runs"}).fitted(Path("study")) == instance

    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    head = 'users = 10\nreplications = 1\nagents = ["exact"]\n[log]\n'
    write("study/s.toml", head + "\n".join(lines))
    assert run()[0] == 0
    assert run()[0] == 0
    write("study/runs/b.csv", "ok,cost,split\n1,3,x\n")
    assert run()[0] == 2


# Narrow numbers, Parquet and nesting


@pytest.mark.parametrize("kind", ["float16", "float32", "Float32", "widened", "category"])
def test_a_narrow_score_on_an_edge_goes_in_the_bin_above(kind):
    scores = pd.Series([0.5, 0.7, 0.7, 0.9], dtype="float32")
    scores = scores.astype("float64" if kind == "widened" else kind)
    log = pd.DataFrame({"model": "a", "ok": scores, "cost": 1})
    assert fit(log, **COLUMNS, edges=[0.7, 0.9]).counts.tolist() == [[1, 2, 1]]
    if kind != "widened":
        assert fit(log, **COLUMNS).outcomes == ("0.5", "0.7", "0.9")


@pytest.mark.parametrize("nested", [False, True])
def test_parquet_columns_of_every_kind(nested):
    pa = pytest.importorskip("pyarrow")
    from pyarrow.parquet import write_table

    endless = pa.array([2**31 - 1] * 4, pa.date32())
    columns = {
        "model": pa.array([b"a", b"a", b"b", b"b"]).dictionary_encode(),
        "ok": pa.array([0.7, 0.5, 0.7, 0.7], pa.float32()),
        "cost": pa.array([Decimal("1.250"), Decimal("0.750"), None, Decimal("300")]),
        "id": pa.array([2**63 + 1, 2**63 + 2, 2**63 + 1, None], pa.uint64()),
        "blob": [b"\xff\x00"] * 4,
        "day": endless,
        "clock": pa.array([123_456_789] * 4, pa.time64("ns")),
        "far": pa.array([2**62] * 4, pa.timestamp("ms")),
        "zoned": pa.array([datetime(2026, 1, 1)] * 4).cast(pa.timestamp("us", "Mars/Base")),
    }
    if nested:
        pairs = [[("usd", 2.0)], [("usd", 4.0), ("x", 1.0)], None, [("usd", 5.0)]]
        columns["usage"] = pa.array(pairs, pa.map_(pa.string(), pa.float64()))
        columns["days"] = pa.ListArray.from_arrays([0, 0, 1, 2, 4], endless)
        columns["part"] = pa.StructArray.from_arrays([endless], ["day"])
    write_table(pa.table(columns), "log.parquet", row_group_size=3)

    instance = fit("log.parquet", **COLUMNS, edges=[0.7])
    assert instance.actions == ("a", "b")
    assert instance.counts.tolist() == [[1, 1], [0, 2]]
    assert instance.costs.tolist() == [1, 300]
    paired = fit("log.parquet", action="model", outcome="ok", task="id", drop_incomplete=True)
    assert len(paired.tasks) == 2
    assert preview("log.parquet", {}).rows == 4
    if nested:
        assert fit("log.parquet", **COLUMNS | {"cost": "usage.usd"}).costs.tolist() == [3, 5]


@pytest.mark.parametrize("name", ["log.json", "log.jsonl"])
@pytest.mark.parametrize("empty", [{}, {"model": "a"}, {"jobs": None}, {"model": "a", "jobs": []}])
@pytest.mark.parametrize("repeats", [1, 150])
def test_empty_records_may_come_first(name, empty, repeats):
    full = [{"model": "a", "jobs": [{"ok": True, "cost": 1}, {"ok": False, "cost": 3}]}]
    instance = fit(write(name, [empty] * repeats + full), **COLUMNS)
    assert instance.counts.tolist() == [[1, 1]]
    assert instance.costs.tolist() == [2]


def test_names_that_clash():
    attempts = [{"id": 7, "ok": False, "cost": 1}, {"id": 8, "ok": True}]
    write("log.jsonl", [{"id": n, "model": "a", "cost": 50, "tries": attempts} for n in range(3)])
    instance, notes = fit_with_notes("log.jsonl", **COLUMNS, request="id")
    assert instance.counts.tolist() == [[0, 3]]
    assert instance.costs.tolist() == [2]  # the second attempt does not inherit the total
    assert "'outer.cost'" in notes
    assert fit("log.jsonl", **COLUMNS | {"cost": "outer.cost"}).costs.tolist() == [50]

    write("dots.jsonl", [{"model": "a", "ok": True, "a.b": 1, "a": {"b": 2}}] * 2)
    with pytest.raises(InputError, match=r"'a\.b' is both"):
        fit("dots.jsonl", **COLUMNS | {"cost": "a.b"})


# Guesses


@pytest.mark.parametrize(
    ("log", "role", "candidates"),
    [
        ("model,passed,correct\na,1,0\na,0,1\nb,1,1", "outcome", ["passed", "correct"]),
        ("agent,model,ok\nx,a,1\nx,b,0\ny,a,1\ny,b,0", "action", ["agent", "model"]),
        ("model,version,ok\na,v1,1\na,v2,0\nb,v3,1", "action", ["model", "version"]),
        ("topic,team,ok\nx,a,1\nx,b,0\ny,a,1", "action", ["topic", "team"]),
        (
            "model,n,pass_rate_1,pass_rate_2\na,9,.2,.4\nb,9,.3,.5",
            "rate",
            ["pass_rate_1", "pass_rate_2"],
        ),
        ("model,ok,run_cost,eval_cost\na,1,2,3\na,0,4,5", "cost", ["run_cost", "eval_cost"]),
        ("model,streamed,cost\na,1,2\na,0,4", "outcome", ["streamed"]),
        ("model,accuracy,year\na,.5,2024\nb,.7,2025", "count", ["year"]),
        ("rank,model,accuracy,year\n1,a,.5,2024\n2,b,.7,2025", "count", ["year"]),
        ("model,n,accuracy,cost_usd\na,400,.4,8\nb,400,.7,80", "cost", ["cost_usd"]),
        ("model,task_id,failed\na,1,1\na,2,0\na,3,0", "outcome", ["failed"]),
    ],
)
def test_thin_evidence_gives_candidates_and_no_command(cli, log, role, candidates):
    overview = json.loads(cli("fit", write("log.csv", log), "--json")[1])
    assert overview["command"] is None
    assert overview["candidates"][role] == candidates
    assert "delegsim fit" not in cli("fit", "log.csv")[1]
    chosen = preview("log.csv", {role: candidates[0]})
    assert chosen.options[role] in (candidates[0], candidates[:1])


def test_a_cost_per_success_is_no_cost_per_job():
    log = write("log.csv", "model,n,accuracy,cost_per_success\na,400,.4,8\nb,400,.7,80")
    assert "cost" not in preview(log, {}).options


@pytest.mark.parametrize(
    "log", ["model,failed\na,1\na,0", "model,requests,error_rate\na,40,.6\nb,40,.2"]
)
def test_a_candidate_that_counts_failures_comes_with_its_flag(cli, log):
    assert "--lower-is-better" in cli("fit", write("log.csv", log))[1]


# Public data


def as_shape(shape, jobs):
    """Write the jobs in a shape, and return what to fit and the options that differ."""
    by_model = {model: some.drop(columns="model") for model, some in jobs.groupby("model")}
    if shape == "files":
        files = [
            write(f"{model}.jsonl", some.to_dict("records")) for model, some in by_model.items()
        ]
        return files, {"action": "file"}
    if shape == "folder":
        for model, some in by_model.items():
            write(f"runs/{model}.csv", some.to_csv(index=False))
        return "runs", {"action": "file"}
    if shape == "records":
        decoy = jobs.assign(resolved=True).to_dict("records")
        document = {"a": {"old": decoy, "b": [{"jobs": jobs.to_dict("records")}]}}
        return write("log.json", document), {"records": "a.b.jobs"}
    if shape == "where":
        both = pd.concat([jobs.assign(split="dev", resolved=True), jobs.assign(split="test")])
        return write("log.csv", both.to_csv(index=False)), {"where": "split=test"}
    first = jobs.assign(resolved=False, cost_usd=jobs.cost_usd / 2)
    attempts = pd.concat([first, first.assign(resolved=jobs.resolved)])
    return write("log.csv", attempts.to_csv(index=False)), {"request": "task"}


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["files", "folder", "records", "where", "request"])
def test_swe_bench_gives_the_same_instance_in_each_shape(public_data, shape):
    source = public_data / "swe_bench_runs.csv"
    options = {"action": "model", "outcome": "resolved", "cost": "cost_usd", "task": "task"}
    right = fit(source, **options)
    log, changes = as_shape(shape, pd.read_csv(source))
    instance = fit(log, **options | changes)
    assert instance.actions == right.actions
    assert np.array_equal(instance.tasks, right.tasks)
    assert instance.costs == pytest.approx(right.costs, rel=1e-12)


def test_a_long_list_beside_the_records_takes_no_memory_for_each_of_them():
    jobs = [{"model": "ab"[job % 2], "ok": job % 3 == 0, "cost": 1 + job % 2} for job in range(600)]
    document = {"old": jobs, "new": jobs}
    tracemalloc.start()
    frame = tabulate(document, ["model", "ok", "cost"], "new")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(frame) == len(jobs)
    assert peak < 8 * len(jobs) ** 2


# Small logs that are easily misread


@pytest.fixture
def fit_sample(cli, public_data):
    folder = public_data.parent / "faults" / "files"
    if not folder.is_dir():
        pytest.skip(f"the samples are not in {folder}")

    def run(line):
        """Each action's jobs, rate and cost, and the notes. Bare files get the guessed command."""
        words = [folder / word if (folder / word).is_file() else word for word in line.split()]
        if "--" not in line:
            words = shlex.split(json.loads(cli("fit", *words, "--json")[1])["command"])[2:]
        with warnings.catch_warnings(action="always"):
            code, out, err = cli("fit", *words, "--json")
        assert code == 0, err
        figures = {}
        for action in json.loads(out)["actions"]:
            jobs = sum(action["counts"])
            figures[action["name"]] = (jobs, action["counts"][-1] / jobs, action["cost"])
        return figures, err

    return run


JOBS = "--action model --cost cost --outcome"
SLICES = "slices.csv --action model --rate accuracy --count total --cost avg_cost"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "action", "figures", "fact"),
    [
        (f"timeouts.csv {JOBS} resolved --drop-incomplete", "large", (100, 0.4, 1), "50 row"),
        (
            "zero-cost.csv --action model --rate pass_rate --count cases --cost total_cost",
            "large-preview",
            (400, 0.78, 0),
            "'large-preview' free",
        ),
        (f"repeated-tasks.csv {JOBS} passed", "small", None, "--task task_id"),
        (f"retries.csv {JOBS} success", "small", (60, 2 / 3, 0.1), "--request request_id"),
        (f"retries.csv {JOBS} success --request request_id", "small", (40, 1, 0.15), "40 jobs"),
        ("retries.csv", "small", (40, 1, 0.15), ""),
        (SLICES, "small", (600, 0.6, 0.1), "--where slice=all"),
        (f"{SLICES} --where slice=all", "small", (200, 0.6, 0.1), "2 of 10 rows"),
        ("slices.csv", "small", (200, 0.6, 0.1), ""),
        (
            "medium.csv --action model --rate rate --count cases --cost cost",
            "medium",
            (100, 0.5, 3),
            "",
        ),
        ("small.jsonl large.jsonl --action file --outcome exact_match", "large", (4, 0.75, 0), ""),
        ("small.jsonl", "small", (4, 0.5, 0), "every cost is 0"),
        (
            "inner-list.json --records results.results --action provider.id --outcome success "
            "--cost cost",
            "large",
            (4, 0.75, 0.01),
            "",
        ),
        ("one-model.json", "small", (4, 0.75, 51.5), ""),
        ("two-rates.csv", "cascade", (200, 0.85, 0.045), ""),
        ("two-groupings.csv", "cheap", (200, 0.615, 0.0115), ""),
        ("sparse-column.yml", "m7", (100, 0.79, 0.085), ""),
    ],
)
def test_samples_give_their_right_values(fit_sample, line, action, figures, fact):
    found, notes = fit_sample(line)
    assert fact in notes
    assert figures is None or found[action] == pytest.approx(figures)
