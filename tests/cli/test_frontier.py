import json

import pytest

from delegsim import generators
from delegsim.cli.app import main
from delegsim.files.instances import save_instance


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_figures_and_a_plot_whose_title_is_not_read_as_mathematics(tmp_path, capsys):
    source, plot = tmp_path / "$1^ or $2.json", tmp_path / "frontier.svg"
    save_instance(generators.one_action_per_type(2), source)
    assert run("frontier", source, "--plot", plot, "--json") == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point["value"] for point in points] == pytest.approx([0.5, 1])
    assert "$1^ or $2" in plot.read_text(encoding="utf-8")
    assert run("frontier", source, "--plot", plot) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_an_unknown_image_format_is_refused(tmp_path, capsys):
    assert run("frontier", "swe-bench", "--plot", tmp_path / "frontier.doc") == 2
    assert ".png" in capsys.readouterr().err
