"""Text as people save it."""

from pathlib import Path


def read_text(path: Path) -> str:
    return path.read_bytes().decode("utf-8-sig")
