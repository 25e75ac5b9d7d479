"""Each public name is documented, with an example that runs."""

import doctest
import inspect
from pkgutil import resolve_name

import gymnasium as gym
import pytest

import delegsim
from delegsim.agents import policies

ENVS = [spec for name, spec in gym.registry.items() if name.startswith("delegsim/")]
PUBLIC = {
    **{name: getattr(delegsim, name) for name in delegsim.__all__},
    **dict(inspect.getmembers(delegsim.generators, inspect.isfunction)),
    "make": delegsim.agents.make,
    **{name: getattr(policies, name) for name in policies.__all__},
    **{spec.id: resolve_name(spec.entry_point) for spec in ENVS},
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if name == "reproduce" else name
        for name in PUBLIC
    ],
)
def test_the_docstring_is_whole_and_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    # A class must have a docstring of its own, not one that it inherits.
    text = vars(public).get("__doc__") if inspect.isclass(public) else public.__doc__
    assert text
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        undocumented = [key for key in signature.parameters if f"{key}: " not in text]
        assert undocumented == []
        returns_a_value = signature.return_annotation is not None
        assert ("Returns:" in text) == returns_a_value
        assert ">>> " in text
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public, name, globs={"delegsim": delegsim}):
        assert runner.run(example).failed == 0


@pytest.mark.parametrize("spec", ENVS, ids=lambda spec: spec.id)
def test_an_environment_spells_out_its_arguments(spec):
    entry_points = [spec.entry_point]
    if spec.vector_entry_point:
        entry_points.append(spec.vector_entry_point)
    for entry in entry_points:
        arguments = inspect.signature(resolve_name(entry)).parameters.values()
        assert {"instance", "task"} & {argument.name for argument in arguments}
        assert all(argument.kind != argument.VAR_KEYWORD for argument in arguments)
