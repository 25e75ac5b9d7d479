"""Options and fixtures that the whole suite shares, including the runner of the manual's pages."""

import gc
import io
import os
import re
import shlex
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import pytest

# NumPy reads this when it is imported. Further threads would only spin, on cores that tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import delegsim

# Containers often set this. Each process that a test starts would then compile every module that it
# imports, since the README's command installs the libraries without their bytecode.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Otherwise what a test finds on standard error would depend on which tests ran before it.
os.environ["DELEGSIM_QUIET_COMPILING"] = "1"
# A shell's background job ignores Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Importing and compiling make objects by the million, and few of them are garbage.
gc.set_threshold(50_000)

CASES = Path(__file__).parent / "cases"

# A fenced block of Markdown, together with the `output` block that follows it, if any.
BLOCK = re.compile(
    r'^(?P<block>```(?P<language>\w*)(?: title="(?P<title>.+)")?\n(?P<body>(?s:.*?))^```\n)'
    r"(?P<output>\n```output\n(?s:.*?)^```\n)?",
    re.MULTILINE,
)
# A line that starts with "$ ", and the lines that continue it after a backslash.
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


class Extra(NamedTuple):
    """An optional dependency: its library, and the module of delegsim that imports it."""

    library: str
    adapter: str


EXTRAS = {
    "sb3": Extra(library="stable_baselines3", adapter="envs.sb3"),
    "pettingzoo": Extra(library="pettingzoo", adapter="envs.multiagent"),
}


def extras_needed_by(code):
    return [
        name for name, extra in EXTRAS.items() if extra.library in code or extra.adapter in code
    ]


def pytest_addoption(parser):
    parser.addoption("--refresh", action="store_true", help="rewrite the output that docs show")
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


def pytest_itemcollected(item):
    """Let `-k sb3` find the pages whose examples need that extra."""
    if not hasattr(item, "callspec"):
        return
    page = item.callspec.params.get("page")
    if isinstance(page, Path):
        item.extra_keyword_matches.update(extras_needed_by(page.read_text(encoding="utf-8")))


def pytest_collection_finish():
    """Keep the garbage collector off the imported modules, which it would scan again and again."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With --no-skips, turn a skip into a failure that gives the skip's reason."""
    report = yield
    if report.skipped and item.config.option.no_skips:
        reason = report.longrepr[-1]
        report.outcome = "failed"
        report.longrepr = reason
    return report


@pytest.fixture(scope="session")
def case():
    """Load a reference instance by name."""
    return lambda name: delegsim.load_instance(CASES / f"{name}.json")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public data sets are not in {folder}")
    return folder


@pytest.fixture
def blank_plots(monkeypatch):
    """Build a page's figures, but do not draw them, which is most of a small study's time."""
    monkeypatch.setattr("delegsim.report.templates.render", lambda figure, kind: b"<svg/>")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        status = run_command(arguments)
        printed = capsys.readouterr()
        return status, printed.out, printed.err

    return run


def run_command(arguments):
    """Run delegsim's command line in this process, and return its exit status."""
    from delegsim.cli import main

    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0


def terminal_output(line):
    """Run a `delegsim` command line, and return what a terminal would show, notes included."""
    program, *arguments = shlex.split(line.replace("\\\n", " "), comments=True)
    assert program == "delegsim", f"only delegsim's own commands can be run: {line}"
    with redirect_stdout(io.StringIO()) as screen, redirect_stderr(screen):
        status = run_command(arguments)
    assert status == 0, f"{line}\n{screen.getvalue()}"
    return strip_trailing_space(screen.getvalue().replace(os.sep, "/"))


def strip_trailing_space(printed):
    return "".join(f"{line.rstrip()}\n" for line in printed.rstrip().splitlines())


class BlockRunner:
    """Runs the fenced blocks of one page in order. CONTRIBUTING.md lists the kinds of block.

    Args:
        name: The page's file name, for tracebacks.
        namespace: The global variables that the page's Python blocks share.
        show_all: Every block must show its output. Otherwise a block may leave it out.
    """

    def __init__(self, name, namespace, show_all):
        self.name = name
        self.namespace = namespace
        self.show_all = show_all
        self.missing_extras = set()

    def run(self, match):
        """Run the block that `BLOCK` matched, and return its text with the real output."""
        language = match["language"]
        assert language == "python" or not match["output"], "only Python has an output block"
        if match["title"]:
            Path(match["title"]).write_text(match["body"], encoding="utf-8")
        elif language == "python":
            return self.run_python(match)
        elif language == "console":
            return self.run_console(match)
        elif language == "sh":
            # With --help nothing runs, but an unknown command or flag is still refused.
            script = match["body"].replace("\\\n", " ")
            for line in re.findall(r"^delegsim [^#\n]*", script, re.MULTILINE):
                terminal_output(f"{line} --help")
        else:
            assert language == "text", f"a block marked {language!r} would not be checked"
        return match[0]

    def run_python(self, match):
        code = match["body"]
        missing = [name for name in extras_needed_by(code) if not find_spec(EXTRAS[name].library)]
        if missing:
            self.missing_extras.update(missing)
            return match[0]

        with redirect_stdout(io.StringIO()) as screen:
            exec(compile(code, self.name, "exec"), self.namespace)
        printed = strip_trailing_space(screen.getvalue())
        shows_output = self.show_all or match["output"]
        if shows_output and printed:
            return f"{match['block']}\n```output\n{printed}```\n"
        return match["block"]

    def run_console(self, match):
        commands = COMMAND.findall(match["body"])
        session = [f"$ {line}\n{terminal_output(line)}" for line in commands]
        shown_output = COMMAND.sub("", match["body"])
        if self.show_all or shown_output:
            return "```console\n" + "\n".join(session) + "```\n"
        return match[0]


@pytest.fixture
def run_examples(request, tmp_path, monkeypatch):
    """Run a page's examples in an empty folder, and check the output that the page shows.

    With --refresh, the page is rewritten with the real output instead.
    """
    module = ModuleType("page")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "page", module)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # PyTorch's threads crawl on a busy machine

    def run(page, show_all=False):
        shown = page.read_text(encoding="utf-8")
        prose = BLOCK.sub("", shown)
        assert not re.search("```|~~~", prose), "a fence that the test cannot read"

        runner = BlockRunner(page.name, vars(module), show_all=show_all)
        real = BLOCK.sub(runner.run, shown)
        if real != shown and request.config.option.refresh:
            page.write_text(real, encoding="utf-8")
        else:
            advice = "the output has changed: run `pytest tests/test_docs.py --refresh`"
            assert shown == real, advice
        if runner.missing_extras:
            names = ", ".join(sorted(runner.missing_extras))
            pytest.skip(f"an example needs the extra {names}; the others ran")

    yield run
    for script in tmp_path.glob("*.py"):  # another page may write a module of the same name
        sys.modules.pop(script.stem, None)
