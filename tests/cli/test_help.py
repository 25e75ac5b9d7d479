"""The help writes each command's arguments as the manual does."""

import re

import pytest

from delegsim.cli.app import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
def test_arguments_have_plain_names(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    usage = text.splitlines()[0]
    assert re.fullmatch(rf"Usage: delegsim {command} \[OPTIONS\]( \[?[A-Z]+\]?(\.\.\.)?)*", usage)
    assert not re.search(r"<(str|Path|list)", text)
    assert "--json" in text
