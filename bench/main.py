"""Runs the benchmarks that the manual names, and replaces their tables there.

A line `<!-- bench: MODULE.FUNCTION -->` in a page names a part, and the table below that line is
the part's. The function returns a table for each such line.
"""

import argparse
import multiprocessing
import os
import re
import subprocess
import time
from importlib import import_module
from pathlib import Path

from harness import BESIDE_RELEASE, DATA, REAL, ROOT, Table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# It may leave the first release's binary, which later parts compare with.
FIRST = "build.cold"


def parts() -> dict[str, Path]:
    """Each part's page."""
    mark = re.compile(r"^<!-- bench: (\S+) -->$", re.MULTILINE)
    found = {name: page for page in PAGES for name in mark.findall(page.read_text())}
    return {name: found[name] for name in sorted(found, key=lambda name: (name != FIRST, name))}


def markdown(table: Table) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in table]
    return "".join([lines[0], "|---" * len(table[0]) + "|\n", *lines[1:]])


def with_tables(text: str, name: str, tables: list[Table]) -> str:
    """A page's text with these tables in place of the part's present ones."""
    mark = f"<!-- bench: {name} -->\n"
    first, *rest = re.split(rf"{re.escape(mark)}(?:\|.*\n)+", text)
    if len(rest) != len(tables):
        raise SystemExit(f"{name} made {len(tables)} tables, and its page has {len(rest)}")
    pairs = zip(tables, rest, strict=True)
    return first + "".join(mark + markdown(table) + after for table, after in pairs)


def run_part(name: str, page: Path) -> None:
    module, function = name.rsplit(".", 1)
    tables = getattr(import_module(module), function)()
    print(*map(markdown, tables), sep="\n", flush=True)
    page.write_text(with_tables(page.read_text(), name, tables))


def main() -> None:
    parser = argparse.ArgumentParser("bench/run", description=__doc__)
    parser.add_argument("--data", type=Path, action="append", default=[], help="real data")
    parser.add_argument("--first-release", action="store_true", help="build it, and compare")
    parser.add_argument("part", nargs="*", help="such as clicks or clicks.gowalla; all by default")
    asked, known = parser.parse_args(), parts()
    chosen = {} if asked.part else known
    for word in asked.part:
        if not (named := {n: page for n, page in known.items() if f"{n}.".startswith(f"{word}.")}):
            parser.error(f"there is no part {word}; the parts are {', '.join(known)}")
        chosen |= named
    for folder in asked.data:
        if not folder.is_dir():
            parser.error(f"--data {folder} is not a folder")
    os.environ[REAL] = os.pathsep.join(str(folder.resolve()) for folder in asked.data)
    if asked.first_release:
        os.environ[BESIDE_RELEASE] = "1"
    DATA.mkdir(parents=True, exist_ok=True)
    if "COGENT" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)

    failed = []
    for name, page in chosen.items():
        print(f"\n## {name}\n", flush=True)
        # In a process of its own, a part has none of the others' memory, threads or settings.
        process = multiprocessing.get_context("spawn").Process(target=run_part, args=(name, page))
        start = time.perf_counter()
        process.start()
        process.join()
        print(f"{name} took {time.perf_counter() - start:.0f} s", flush=True)
        failed += [name] * (process.exitcode != 0)
    if failed:
        raise SystemExit(f"These parts failed, and keep their old tables: {' '.join(failed)}")


if __name__ == "__main__":
    main()
