"""Programs that some tests need and that pip cannot install."""

import os
import shutil

import pytest


def lacking(reason):
    """Skips the test, except in CI, which installs everything."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def tool(name):
    return shutil.which(name) or lacking(f"needs {name} on the PATH")
