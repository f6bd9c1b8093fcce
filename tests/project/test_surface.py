import subprocess
import sys
from pathlib import Path

import pytest

from stream_addis.cli.main import COMMANDS
from tests.project.surface import surface
from tests.support.command import cli


def test_the_public_surface_is_the_listed_one():
    """What is listed is released, and stays. What is new must be listed on purpose."""
    lines = Path(__file__).with_name("surface.txt").read_text().splitlines()
    listed = {name: set(words) for name, *words in map(str.split, lines)}
    assert {name: set(words) for name, words in surface().items()} == listed


def test_the_ledger_and_the_client_do_not_import_faust():
    code = "import sys; from stream_addis import *; assert 'faust' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_commands_help_has_an_example(command):
    result = cli(command, "--help")
    assert f"stream-addis {command}" in result.out.partition("examples:")[2]
