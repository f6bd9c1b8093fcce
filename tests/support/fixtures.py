"""What each format version stored. tests/formats/make.py says how the folders are made."""

import json

import pytest

from tests.support.outside import ROOT

every_version = pytest.mark.parametrize(
    "folder", [ROOT / "tests/formats" / name for name in ("v1",)], ids=lambda folder: folder.name
)


def lines(folder, name):
    return [json.loads(line) for line in (folder / f"{name}.jsonl").read_text().splitlines()]
