"""The manual names parts that exist, and a part rewrites only its own tables."""

import sys
from pathlib import Path

import pytest

BENCH = Path(__file__).parents[1]
sys.path.insert(0, str(BENCH))

from main import parts, with_tables  # noqa: E402

PAGE = """Text.

<!-- bench: a.b -->
| Old |
|---|
| 1 |

| Not measured |
|---|

<!-- bench: a.bc -->
| Other |
|---|
"""


def test_the_manual_names_every_part_and_no_other():
    defined = {
        ".".join([*path.relative_to(BENCH).with_suffix("").parts, line[4:].split("(")[0]])
        for path in BENCH.glob("**/*.py")
        if path.relative_to(BENCH).parts[0] != "data"
        for line in path.read_text().splitlines()
        if line.startswith("def ") and line.endswith("() -> list[Table]:")
    }
    assert defined and set(parts()) == defined


def test_only_the_parts_own_table_changes():
    new = with_tables(PAGE, "a.b", [[["x", "y"], ["|z|", r"\1"]]])
    assert new == PAGE.replace("| Old |\n|---|\n| 1 |", "| x | y |\n|---|---|\n| \\|z\\| | \\1 |")


def test_a_table_with_no_place_is_refused():
    with pytest.raises(SystemExit, match="made 2 tables, and its page has 1"):
        with_tables(PAGE, "a.b", [[["x"]], [["y"]]])
