import gzip
import tomllib
import warnings

import pandas as pd
import pytest

from delegsim import Note
from delegsim.files.documents.market import MarketTable
from delegsim.files.documents.schema import validate
from delegsim.files.tables.traces import read_trace
from delegsim.model import Contract, InputError, Instance, Menu
from delegsim.model.market import Duration, Market
from delegsim.simulation.market import simulate_market

pytestmark = [
    pytest.mark.filterwarnings("ignore::delegsim.Note"),
    pytest.mark.usefixtures("blank_plots"),
]

SHOP = Instance.from_valuations([[1, 2]], actions=["quick", "slow"], types=["Big firm"])


def build(text, folder):
    return validate(MarketTable, tomllib.loads(text)).build(SHOP, folder)


def test_a_table_becomes_a_market(tmp_path):
    text = """
        horizon = 100
        warm-up = 10
        rate = 2
        servers = 3
        service = { mean = 1 }
        actions.Slow = { mean = 4, distribution = "gamma", cv = "50%" }
        waiting_cost = { big_firm = "$0.25" }
        patience = { mean = 9, distribution = "fixed" }
    """
    market = build(text, tmp_path)
    assert market == Market(
        horizon=100,
        warm_up=10,
        rate=2,
        servers=3,
        service=Duration(1),
        actions={"slow": Duration(4, "gamma", 0.5)},
        waiting_cost={"Big firm": 0.25},
        patience=Duration(9, "fixed"),
    )
    assert market.service_times(SHOP).tolist() == [1, 4]


def test_users_arrive_at_the_times_of_a_trace(tmp_path):
    times = [0.5 * n for n in range(2049)]
    pd.DataFrame({"user": "x", "at": times[::-1]}).to_csv(tmp_path / "log.csv", index=False)
    text = 'horizon = 1024\ntrace = "log.csv"\ntrace_column = "at"\nservice.mean = 1'
    market = build(text, tmp_path)
    chunks = []
    (tmp_path / "log.csv").unlink()
    simulate_market(SHOP, Menu([Contract("quick", [1, 1])]), market, jobs=chunks.append)
    assert pd.concat(chunks).sort_values("job").arrived.tolist() == times[:-1]


@pytest.mark.parametrize(
    "text",
    [
        "seconds\n0\n90.5\n",
        "id;Time\na;0\nb;90,5\n",
        "time\n2025-03-01 14:30:00Z\n2025-03-01T15:31:30.5+01:00\n",
        "0\n90.5\n",
        "2025-06-02 09:00:00,web\n2025-06-02 09:01:30.5,app\n",
        "TIMESTAMP,tokens\n2025/06/02 09:00:00,5\n2025/06/02 09:01:30.5,6\n",
        "time\n30/06/2025 23:59:00\n01/07/2025 00:00:30.5\n",
        "time\n6/30/25 11:59:00 PM\n7/1/25 12:00:30.5 AM\n",
        "time\n01/02/2025 09:00:00\n01/02/2025 09:01:30.5\n",
        "Zeit;x\n01.02.2025 23:59:00;a\n02.02.2025 00:00:30,5;b\n",
        "time\n02/Jun/2025:09:00:00 +0000\n02/Jun/2025:10:01:30.5 +0100\n",
        'time\n"Jun 2, 2025 9:00:00 AM CEST"\n"Jun 2, 2025 9:01:30.5 AM CEST"\n',
        "date,time\n2025-06-02,23:59:00\n2025-06-03,00:00:30.5\n",
        "time\n09:00:00\n09:01:30.5\n",
        "time\n1748854800\n1748854890.5\n",
        "time\n1748854800000\n1748854890500\n",
        "time\n1748854800000000000\n1748854890500000000\n",
        "time\n45810.375\n45810.37604745370\n",
        '{"timestamp": 0, "n": 7}\n{"timestamp": 90.5, "n": 8}\n',
        '{"source": "web", "arrivals": [0, 90.5]}',
        "- time: 2025-06-02 09:00:00\n- time: 2025-06-02 09:01:30.5\n",
    ],
)
def test_traces_as_people_save_them(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert read_trace(tmp_path / "t.csv").tolist() == [0, 90.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time\n1\n-2\n", "row 3.*at least 0"),
        ("time\n1\nsoon\n", "row 3.*'soon'"),
        ("time\n2025-03-01\n2025-13-01\n", "row 3.*Write it as"),
        ("a,b\n1,2\n", "unknown column 'time'"),
        ("0,5\n1,5\n", "Name it with trace_column"),
        ("time\n01/02/2025 09:00\n02/02/2025 09:00\n", "row 3.*day or the month.*trace_format"),
        ("time\n23:59:00\n00:01:00\n", "pass midnight"),
        ("time\n13/02/2025 09:00\n02/13/2025 09:00\n", "row .*Write it as"),
        ("time\n", "row"),
    ],
)
def test_bad_traces_name_the_file_and_the_fault(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"t.csv.*{words}"):
        read_trace(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rate = 1\nservice.mean = 1\nserver = 2", "Did you mean 'servers'"),
        ("rate = 1\nservice.mean = 1\nservers = true", "servers: found true"),
        ("rate = 1\nservice.mean = 0", "service: mean is 0"),
        ("rate = 1\nactions.quick.mean = 1", "'slow' has no service time"),
        ("rate = 1\nactions.quik.mean = 1", "actions: unknown action 'quik'"),
        ("rate = 1\nservice.mean = 1\nwaiting_cost.firm = 1", "waiting_cost: unknown type"),
        ('rate = 1\ntrace_column = "at"', "there is no trace"),
        ('trace = "absent.csv"', "trace: .*absent.csv"),
    ],
)
def test_bad_tables_name_the_key(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        build(f"horizon = 10\n{text}", tmp_path)


def traced(folder, times, keys=""):
    (folder / "t.gz").write_bytes(gzip.compress("\n".join(["time", *map(str, times)]).encode()))
    return build(f'trace = "t.gz"\nservice.mean = 0.01\n{keys}', folder)


def run(market):
    return simulate_market(SHOP, Menu([Contract("quick", [1, 1])]), market)


def test_the_horizon_defaults_to_the_trace_in_its_unit(tmp_path):
    market = traced(tmp_path, range(0, 60_001, 300), 'trace_unit = "ms"')
    assert market.horizon == pytest.approx(60) and market.trace[:2] == (0, 0.3)
    with pytest.warns(Note, match=r"uses 201 of the trace's 201 arrivals\.$"):
        result = run(market)
    assert (result.arrivals, result.warnings) == (201, ())
    assert traced(tmp_path, [0, 90], 'trace_unit = "s"\ntime_unit = "min"').trace == (0, 1.5)
    assert traced(tmp_path, [45810.5, 45811.5], "horizon = 86400").trace == (45810.5, 45811.5)
    with pytest.raises(InputError, match="horizon is missing"):
        build("rate = 1\nservice.mean = 1", tmp_path)


@pytest.mark.parametrize(
    ("times", "used", "words"),
    [
        (range(0, 100_000, 250), 1, 'leaves out 399 .*trace_unit = "milliseconds"'),
        (range(200), 100, "leaves out 100 of its arrivals. Leave the horizon out"),
        (range(11), 11, "ends at 10, which is 10% of the horizon"),
        (range(60, 100), 40, "starts at 60, which is 60% of the horizon"),
    ],
)
def test_a_trace_that_disagrees_with_the_horizon(tmp_path, times, used, words):
    use = pytest.warns(Note, match=f"uses {used} of the trace's {len(times)} ")
    with use, pytest.warns(Note, match=words):
        result = run(traced(tmp_path, times, "horizon = 100"))
    assert result.arrivals == used
    assert pd.Series(result.warnings).str.contains(words).sum() == 1


@pytest.mark.filterwarnings("always")
def test_a_run_says_each_warning_once_and_hides_none_behind_another(cli, tmp_path):
    (tmp_path / "t.csv").write_text("time\n" + "\n".join(map(str, range(1, 200))))
    market = 'trace = "t.csv"\nhorizon = 100\nservers = 1\nservice.mean = 50'
    study = 'instance = "swe-bench"\nagents = ["exact", "flat"]\nreplications = 1\ntruths = 100'
    (tmp_path / "s.toml").write_text(f"{study}\n[market]\n{market}")
    with warnings.catch_warnings(action="always"):
        notes = cli("run", "s.toml")[2]
    assert notes.count("leaves out 100") == 1
    assert "overloaded" in notes


def test_advice_on_a_trace_names_keys_that_work(tmp_path):
    times = ['"1,200",', '"1,300",']
    with pytest.raises(InputError, match=r'trace_decimal = "\." or trace_decimal = ","'):
        traced(tmp_path, times)
    assert traced(tmp_path, times, 'trace_decimal = "."').trace == (1200, 1300)
    days = ["01/02/2025", "02/02/2025"]
    assert traced(tmp_path, days, 'trace_format = "%d/%m/%Y"').trace == (0, 86400)
