"""The README's pictures: the top of a report, and where the time goes from file to model."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
from harness import MODEL, ROOT, Table, cogent, measure
from PIL import Image

PHASES = {"Load": "#9db7d5", "Solve": "#1f4e8c", "Preparing or writing": "#d0d0d0"}


@dataclass
class Bar:
    """A program's run."""

    name: str
    rank: int
    load: float
    solve: float
    total: float
    peak_bytes: float
    error: float


def draw(bars: list[Bar], path: Path) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "font.family": "sans-serif", "font.size": 10})
    figure, axes = plt.subplots(figsize=(8, 2.6), layout="constrained")
    names, left = [f"{bar.name} (rank {bar.rank})" for bar in bars], [0.0] * len(bars)
    parts = [(bar.load, bar.solve, bar.total - bar.load - bar.solve) for bar in bars]
    for (phase, colour), widths in zip(PHASES.items(), zip(*parts, strict=True), strict=True):
        drawn = axes.barh(names, widths, left=left, color=colour, label=phase, height=0.6)
        left = [start + width for start, width in zip(left, widths, strict=True)]
    axes.bar_label(drawn, [f"{bar.total:.0f} s, RMSE {bar.error:.4f}" for bar in bars], padding=4)
    axes.set(xlabel="Seconds, for 100M simulated ratings on two cores", xlim=(0, 1.3 * max(left)))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(PHASES), frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def report() -> list[Table]:
    ratings, path = ROOT / "examples/ratings", ROOT / "docs/report.png"
    cogent("complete", ratings / "train.csv", "--test", ratings / "test.csv", "--local-workers", 2)
    # Containers run as root, where Chromium has no sandbox. It opens one file and resolves no name.
    flags = "--headless --no-sandbox --disable-gpu --hide-scrollbars --window-size=1180,1200"
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with tempfile.TemporaryDirectory() as profile:
        files = [f"--user-data-dir={profile}", f"--screenshot={path}", MODEL / "report.html"]
        measure(["chromium", *flags.split(), *offline, *map(str, files)])
    Image.open(path).crop((0, 0, 1180, 826)).convert("RGB").quantize(128).save(path, optimize=True)
    return []
