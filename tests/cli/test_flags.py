"""Flags and variables as people type them."""

import os
import subprocess
import sys

import pytest

from stream_addis.cli.flags import real
from tests.support.command import cli, jsonl
from tests.support.journeys import arrived

EVENT = jsonl([arrived("a", 0)])


def status(*words, **options):
    return cli("status", "-", *words, stdin=EVENT, **options)


@pytest.mark.parametrize(
    "flag", ["--cooldown", "--allowed-lateness", "--max-duration", "--stuck-after"]
)
def test_a_duration_needs_its_unit(flag):
    result = status(flag, "60")
    assert result.status == 2 and f"{flag} needs a unit, such as 60d" in result.err


def test_so_does_one_in_a_variable_but_not_zero():
    result = status(env=os.environ | {"STREAM_ADDIS_COOLDOWN": "2"})
    assert result.status == 2 and "STREAM_ADDIS_COOLDOWN needs a unit" in result.err
    settings = status("--cooldown", "0", "--max-duration", "60s").rows[0]["settings"]
    assert (settings["cooldown"], settings["max_duration"]) == (0, 60)


@pytest.mark.parametrize("flag", ["--lift", "--baseline", "--power"])
def test_a_percentage_without_its_sign_is_queried(flag):
    result = status(flag, "10")
    assert result.status == 2 and "did you mean 10%?" in result.err


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("--baseline 4% --effect 1% --alpha 7%", "--baseline 0.04 --effect 0.01 --alpha 0.07"),
        ("--baseline 4% --lift -10%", "--baseline 0.04 --lift -0.1"),
    ],
)
def test_percentages_and_dates(typed, plain):
    (row,) = status(*typed.split(), "--at", "2026-04-01").rows
    assert [row] == status(*plain.split(), "--at", "2026-04-01T00:00:00Z").rows


def test_a_percentage_is_exactly_its_decimal():
    assert real("0.7%") == 0.007 != 0.7 / 100


def test_simulate_takes_percentages_and_negative_lists():
    words = ["--share", "10%", "--null-mean", "-1,-2", "--tests", "5", "--trials", "2"]
    rows = cli("simulate", *words).rows
    assert [(row["share"], row["null_mean"]) for row in rows] == [(0.1, -1), (0.1, -2)]


@pytest.mark.parametrize("words", ["x.csv --alpah 0.1", "--alpah=0.1 x.csv", "x.csv -alpha 0.1"])
def test_an_unknown_flag_gets_its_commands_usage(words):
    result = cli("replay", *words.split())
    assert result.status == 2 and result.err.startswith("usage: stream-addis replay ")
    assert result.err.endswith("Did you mean --alpha?\n")


@pytest.mark.parametrize("handler", ["raise", "raise ImportError from error"])
def test_an_interrupt_during_start_up_is_quiet(handler):
    code = f"""
import signal, sys
from stream_addis.cli.main import main

def interrupt(event, arguments):
    if event == "import" and arguments[0] == "msgspec":
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            {handler}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(interrupt)
sys.exit(main(["replay", "-"]))
"""
    done = subprocess.run([sys.executable, "-c", code], input=b"", capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")
