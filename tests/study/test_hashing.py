"""A change to an agent or to anything that it uses changes its hash. Nothing else should."""

import functools
import importlib
import json
import os
import re
import subprocess
import sys
import threading
from importlib import import_module as load
from pathlib import Path

import pytest

import delegsim
from delegsim import InputError, Note
from delegsim.study.hashing.objects import hash_object
from delegsim.study.hashing.origins import Origins

pytestmark = [
    pytest.mark.filterwarnings("ignore::delegsim.Note"),
    pytest.mark.usefixtures("blank_plots"),
]

SMALL = {"instance": "swe-bench", "agents": ["flat"], "replications": 1, "users": 10}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


HEAD = """
import abc, collections, dataclasses, enum, functools, logging, re, typing
import numpy as np, pandas as pd, pydantic, delegsim
from functools import partial
from numpy import exp
from scipy.special import expit
from scipy.stats import norm
class Base:
    def __init__(self, k=None): self.k = k
    def design(self, brief): return self.k
    def __call__(self): return self
"""
AGENTS = {
    "classes of one module": "class A1(Base): k = 1\nclass A2(Base): k = 2\nmake = A@",
    "code": "class make:\n def design(self, brief): return [x + @ for x in brief]",
    "closure": "make = (lambda k: lambda: Base(k))(@)",
    "default": "def make(k=@): return Base(k)",
    "keyword default": "def make(*, k=@): return Base(k)",
    "global": "K = @\nmake = lambda: [Base(K) for _ in 'a'][0]",
    "function attribute": "def make(): return Base(make.k)\nmake.k = @",
    "class attribute": "class make(Base): pass\nmake.k = @",
    "base class": "Base.k = @\nclass make(Base):\n def __init__(self): super().__init__()",
    "metaclass": "class M(type): k = @\nclass make(metaclass=M): pass",
    "abstract class": "class make(Base, abc.ABC, typing.Generic[typing.TypeVar('T')]): k = @",
    "protocol": "class make(delegsim.agents.Agent): k = @",
    "property": "class make:\n k = property(lambda self: @)",
    "cached property": "class make:\n k = functools.cached_property(lambda self: @)",
    "static method": "class make:\n k = staticmethod(lambda: @)",
    "class method": "class A:\n k = @\n new = classmethod(lambda cls: cls())\nmake = A.new",
    "cached helper": "@functools.cache\ndef f(n): return n and f(n - 1) + @\nmake = lambda: f(3)",
    "class in a function": "K = @\ndef make():\n class A: k = K\n return A()",
    "bound method": "make = Base(@).__call__",
    "callable object": "make = Base(@)",
    "slots": "class S:\n __slots__ = ('k',)\ns = S()\ns.k = @\nmake = Base(s)",
    "hidden state": "class A(Base):\n def __getstate__(self): return {}\nmake = A(@)",
    "dataclass": "@dataclasses.dataclass\nclass make:\n a: object = Base()\n k: int = @",
    "enum": "E = enum.Enum('E', 'a1 a2')\nmake = partial(Base, E.a@)",
    "named tuple": "make = partial(Base, collections.namedtuple('N', 'k')(@))",
    "pydantic": "class make(pydantic.BaseModel):\n k: int = @",
    "long array": "a = np.zeros(5000)\na[2500] = @\nmake = partial(Base, a)",
    "shape": "make = partial(Base, np.zeros(4).reshape(@, -1))",
    "dtype": "make = partial(Base, np.zeros(4, ['i8', 'f8'][@ - 1]))",
    "frame": "make = partial(Base, k=pd.DataFrame({'a': [0] * 99 + [@] + [0] * 99, 'b': 'x'}))",
    "instance": "make = partial(Base, delegsim.Instance.from_valuations([[1 + @e-12]]))",
    "menu": "make = partial(Base, delegsim.Menu([delegsim.Contract('a', [1 + @e-12])]))",
    "generator": "make = partial(Base, np.random.default_rng(@))",
    "sets": "S = {'a', 'b', 'c', '@'}\nmake = lambda x='a': x in {'p', 'q', 'r'} or S",
    "cycle": "a = [@]\na.append(a)\nmake = partial(Base, a)",
    "libraries": "L = logging.getLogger('a'), re.compile('@')\nmake = lambda: (L, exp, expit, np)",
    "library object": "make = lambda: norm.cdf(@)",
    "bundled": "make = partial(delegsim.agents.make, 'cost-plus', markup=@)",
    "other module": "import helper\nhelper.K = @\nmake = lambda: helper.k()",
    "other module's class": "import helper\nhelper.K = @\nclass make(helper.Base): pass",
    "late import": "import helper\nhelper.K = @\ndef make():\n from helper import k\n return k()",
}
"""Programs that define `make`. In each, @ stands for a number that must change the hash."""

HELPER = "K = 0\ndef k(): return K\nclass Base:\n def design(self, brief): return k()\n"
DIGESTS = """
import json, sys
from delegsim.study.hashing.objects import hash_object
def digest(code):
    space = {"__name__": "__main__"}
    exec(code, space)
    found = hash_object(space["make"])
    assert found.digest, (code, found.obstacle)
    return found.digest
print(json.dumps({name: list(map(digest, codes)) for name, codes in json.load(sys.stdin).items()}))
"""


@pytest.mark.slow
def test_every_part_of_an_agent_counts_and_another_process_agrees():
    Path("helper.py").write_text(HELPER)
    codes = {
        name: [HEAD + re.sub(r"@(?![a-df-z])", k, code) for k in "121"]
        for name, code in AGENTS.items()
    }

    def digests(seed):
        env = {**os.environ, "PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", DIGESTS]
        return json.loads(
            subprocess.check_output(command, input=json.dumps(codes).encode(), env=env)
        )

    found = digests("1")
    assert [name for name, (one, two, again) in found.items() if not one == again != two] == []
    assert digests("2") == found


class Sized:
    def __init__(self, size):
        self.size = size

    def design(self, brief):
        return brief.solve("milp", k=self.size())


def test_a_folder_follows_the_code_that_ran_and_not_its_file(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    code = "class A:\n def design(self, brief): return brief.solve('milp', k={})"
    Path("edited.py").write_text(code.format(1))
    module = importlib.import_module("edited")
    Path("edited.py").write_text(code.format(2))
    try:
        for _ in range(2):
            assert delegsim.run(SMALL, agents={"a": module.A}, out="out")["options"].iloc[-1] == 1
        with pytest.raises(InputError, match="agent 'a', or something that it uses, has changed"):
            delegsim.run(SMALL, agents={"a": importlib.reload(module).A}, out="out")
    finally:
        del sys.modules["edited"]


def test_an_agent_that_cannot_be_hashed_is_never_resumed():
    lock = threading.Lock()
    agents = {"a": lambda: Sized(lambda: 1 + lock.locked())}
    with pytest.warns(Note, match="cannot be resumed.*'a'.*lock"):
        delegsim.run(SMALL, agents=agents, out="out")
    with pytest.raises(InputError, match="no telling whether the agent 'a' has changed"):
        delegsim.run(SMALL, agents=agents, out="out")


def imports_from_a_folder_that_it_adds():
    sys.path.append("lib")
    import not_yet_on_the_path

    return not_yet_on_the_path


@pytest.mark.parametrize(
    "make",
    [
        lambda: globals()["K"],
        lambda: eval("K"),
        lambda: sys.modules["helper"],
        lambda: importlib.import_module("helper"),
        lambda: load("helper"),
        imports_from_a_folder_that_it_adds,
        functools.singledispatch(lambda x: 0),
    ],
)
def test_an_agent_whose_inputs_cannot_be_known_has_no_hash(make):
    assert hash_object(make).digest is None


def write_files(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


PROJECT = {
    "mine/__init__.py": "",
    "mine/agent.py": """
import numpy as np
import early
SIZE = 10
class Agent:
    def design(self, brief):
        import late
        from . import sibling
        from library import VALUE
        brief.eval()
        return np.sum([SIZE, early.size(), late.size(), sibling.SIZE, VALUE])
""",
    "mine/sibling.py": "SIZE = 10",
    "early.py": "def size(): return 10",
    "late.py": "def size():\n    from deeper import SIZE\n    return SIZE + 10",
    "deeper.py": "SIZE = 10",
    "elsewhere/library.py": "import threading\nLOCK = threading.Lock()\nVALUE = 10",
    "elsewhere/library-1.0.dist-info/RECORD": "library.py,sha256=10,1\n",
}
HASH_TWICE = """
import sys
sys.path.append("elsewhere")
from delegsim.study.hashing.objects import hash_object
from mine.agent import Agent
first = hash_object(Agent)
assert first.digest, first.obstacle
assert hash_object(Agent).digest == first.digest
print(first.digest)
"""


def hash_in_a_new_process():
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    return subprocess.check_output([sys.executable, "-c", HASH_TWICE], env=env)


@pytest.mark.slow
def test_an_edit_to_any_module_that_an_agent_imports_changes_its_hash():
    write_files(PROJECT)
    hashes = [hash_in_a_new_process()]
    assert hash_in_a_new_process() == hashes[0]  # this time from the cached bytecode
    used = ["mine/agent.py", "mine/sibling.py", "early.py", "late.py", "deeper.py"]
    for name in [*used, "elsewhere/library-1.0.dist-info/RECORD"]:
        Path(name).write_text(PROJECT[name].replace("10", "200"))
        hashes.append(hash_in_a_new_process())
        assert hashes[-1] not in hashes[:-1], name


def test_a_script_may_be_edited_anywhere_but_in_what_its_agent_uses():
    script = """
from delegsim.study.hashing.objects import hash_object
SIZE = {size}
workers = {workers}
class Agent:
    def design(self, brief):
        return brief.workers + brief.other + SIZE
def unused():
    import other
digest = hash_object(Agent).digest
assert digest
print(digest)
"""

    write_files({"other.py": "raise SystemExit('hashing must not run this')"})

    def hash_of(**values):
        Path("study.py").write_text(script.format(**values))
        return subprocess.check_output([sys.executable, "study.py"])

    assert hash_of(size=1, workers=1) == hash_of(size=1, workers=2) != hash_of(size=2, workers=2)


def test_a_function_without_source_that_may_import_an_unloaded_module_has_no_hash(monkeypatch):
    write_files({"unloaded.py": "SIZE = 1"})
    monkeypatch.syspath_prepend(Path.cwd())
    namespace = {"__name__": "__main__"}
    exec("def make():\n import unloaded\n return unloaded.SIZE", namespace)
    assert "unloaded" in hash_object(namespace["make"]).obstacle


def test_a_library_is_known_by_its_record_wherever_it_lies(monkeypatch):
    write_files(
        {
            "installed/__init__.py": "",
            "installed-2.0.dist-info/RECORD": "installed/__init__.py,,\n",
            "editable/__init__.py": "",
            "editable-1.0.dist-info/RECORD": "__editable__.editable.pth,,\n",
            "beside.py": "",
        }
    )
    monkeypatch.syspath_prepend(Path.cwd())
    modules = ["installed", "editable", "beside", "numpy", "json", "sys"]
    origins = Origins(home="__main__")
    assert [name for name in modules if origins.is_users(name)] == ["editable", "beside"]
    assert Origins(home="installed.agent").is_users("installed")
