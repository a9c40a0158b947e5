"""Solves the small simulated problems of tests/cli/linear/optima.json with CVXPY.

    python bench/linear/optima.py target/release/cogent

Each case is a `cogent generate` command and a command that solves it. The problem is written out
here a second time, from the flags alone, and its optimum goes back into the file.
"""

import importlib
import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.special import xlogy

# CVXPY's star imports hide its functions from mypy.
cp: Any = importlib.import_module("cvxpy")
CASES = Path(__file__).parents[2] / "tests/cli/linear/optima.json"
Array = NDArray[np.float64]
Flags = dict[str, str]
# A signal, its norm, and the constraints that tie them together.
Model = tuple[Any, Any, list[Any]]


def read_flags(words: list[str]) -> Flags:
    pairs = itertools.pairwise([*words, "--"])
    return {a[2:]: "" if b.startswith("--") else b for a, b in pairs if a.startswith("--")}


def haar(size: int) -> Array:
    """The Haar vectors of a length that is a power of two, as rows, coarsest first."""
    if size == 1:
        return np.ones((1, 1))
    coarse, fine = np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])
    return np.asarray(np.vstack([coarse, fine]) / np.sqrt(2), dtype=np.float64)


def supports(kind: str, lines: list[list[int]], size: int, flags: Flags) -> list[list[int]]:
    if kind == "hierarchy":
        parents = {child: parent for parent, child in lines}
        chains = [[node] for node in range(size)]
        for chain in chains:
            while chain[-1] in parents:
                chain.append(parents[chain[-1]])
        return chains
    if kind.startswith("graph"):
        edges = {(a, b) for line in lines for a, b in (line, line[::-1]) if a != b}
        paths = longest = [list(edge) for edge in edges]
        for _ in range(int(flags.get("path-length", 1)) - 1):
            longest = [[*p, b] for p in longest for a, b in edges if a == p[-1] and b not in p]
            paths = paths + longest
        return paths
    return lines


def latent(kind: str, groups: list[list[int]], shape: tuple[int, int], flags: Flags) -> Model:
    signal, norm = 0, 0
    for group in groups:
        values = cp.Variable((len(group), shape[1]))
        weight = np.sqrt(len(group)) if "group-weights" in flags else 1.0
        own = weight * (cp.max(cp.abs(values)) if "linf" in kind else cp.norm(values, "fro"))
        if kind == "sparse-group":
            share = float(flags.get("l1-share", 0.5))
            own = share * cp.sum(cp.abs(values)) + (1 - share) * own
        signal, norm = signal + np.eye(shape[0])[:, group] @ values, norm + own
    return signal, norm, []


def spanning_trees(nodes: int) -> list[list[tuple[int, int]]]:
    def spans(edges: tuple[tuple[int, int], ...]) -> bool:
        incidence = np.array([np.eye(nodes)[a] - np.eye(nodes)[b] for a, b in edges])
        return bool(np.linalg.matrix_rank(incidence) == nodes - 1)

    pairs = itertools.combinations(range(nodes), 2)
    return [list(edges) for edges in itertools.combinations(pairs, nodes - 1) if spans(edges)]


def graph_part(kind: str, nodes: int) -> Model:
    if kind == "tree":
        graphs = spanning_trees(nodes)
    else:
        labels = np.arange(nodes).reshape([int(side) for side in kind[5:].split("x")])
        graphs = [
            [edge for line in [*at, *at.T] for edge in itertools.pairwise(line)]
            for at in ((labels + shift) % nodes for shift in range(nodes))
        ]
    cells = [[k for a, b in edges for k in (a * nodes + b, b * nodes + a)] for edges in graphs]
    values = cp.Variable(np.shape(cells))
    spread = np.eye(nodes * nodes)[:, np.ravel(cells)]
    signal = cp.reshape(spread @ cp.vec(values, order="C"), (nodes * nodes, 1), order="C")
    return signal, cp.sum(cp.norm(values, 2, axis=1)), []


def atomic(kind: str, shape: tuple[int, int], flags: Flags, folder: Path) -> Model:
    x, size = cp.Variable(shape), shape[0]
    if kind in ("l1", "sparse", "dictionary", "nonneg"):
        return x, cp.sum(cp.abs(x)), [x >= 0] if kind == "nonneg" else []
    if kind == "multi-task":
        return x, cp.sum(cp.norm(x, 2, axis=1)), []
    if kind in ("nuclear", "low-rank"):
        sides = [int(side) for side in flags["shape"].split("x")] if "shape" in flags else shape
        return x, cp.normNuc(cp.reshape(x, tuple(sides), order="C")), []
    if kind == "oscar":
        first, second = np.triu_indices(size, 1)
        maxima = cp.sum(cp.maximum(cp.abs(x[first]), cp.abs(x[second])))
        return x, cp.sum(cp.abs(x)) + float(flags["oscar-c"]) * maxima, []
    if kind == "owl":
        return x, cp.dotsort(cp.abs(x), np.load(folder / flags["owl-weights"])), []
    if kind == "tree" or kind.startswith("grid"):
        return graph_part(kind, round(size**0.5))
    text = (folder / flags["groups"]).read_text()
    lines = [[int(word) for word in line.split()] for line in text.splitlines()]
    return latent(kind, supports(kind, lines, size, flags), shape, flags)


def synthesis(basis: str | None, size: int) -> Array:
    if basis == "dct":
        return np.asarray(dct(np.eye(size), axis=0, norm="ortho").T)
    return haar(size).T if basis == "haar" else np.eye(size)


def losses(y: Array, fit: Any, flags: Flags) -> Any:
    """The labels are y's signs, and the counts are the whole parts of three times its sizes."""
    match flags.get("loss"):
        case "logistic":
            return cp.logistic(-cp.multiply(np.sign(y), fit))
        case "poisson":
            counts = np.floor(3 * np.abs(y))
            return cp.exp(fit) - counts - cp.multiply(counts, fit) + xlogy(counts, counts)
        case "huber":
            return cp.huber(y - fit, float(flags["huber-delta"])) / 2
    return cp.square(y - fit) / 2


def solve_problem(words: list[str], folder: Path) -> Any:
    flags, operator = read_flags(words), np.load(folder / "operator.npy")
    y = np.load(folder / "y.npy").reshape(len(operator), -1)
    weights: NDArray[Any] = np.ones(len(y))
    if "weights" in flags:
        weights = 1.0 + np.arange(len(y)) % 3
    if "standardize" in flags:
        means = np.average(operator, axis=0, weights=weights) * ("intercept" in flags)
        operator = operator / np.sqrt(np.average((operator - means) ** 2, axis=0, weights=weights))
    operator = operator @ synthesis(flags.get("basis"), operator.shape[1])
    if "dictionary" in flags:
        operator = operator @ np.load(folder / flags["dictionary"])
    x, norm, constraints = atomic(flags["atoms"], (operator.shape[1], y.shape[1]), flags, folder)
    fit = operator @ x
    if "unpenalized" in flags:
        free = [int(place) - 1 for place in flags["unpenalized"].split(",")]
        fit = fit + operator[:, free] @ cp.Variable((len(free), y.shape[1]))
    if "intercept" in flags:
        fit = fit + np.ones((len(y), 1)) @ cp.Variable((1, y.shape[1]))
    loss = cp.sum(weights @ losses(y, fit, flags))
    if "ridge" in flags:
        loss = loss + float(flags["ridge"]) * cp.sum_squares(x) / 2
    if "lambda" in flags:
        return cp.Problem(cp.Minimize(loss + float(flags["lambda"]) * norm), constraints)
    return cp.Problem(cp.Minimize(loss), [*constraints, norm <= float(flags["tau"])])


def demix_problem(words: list[str], folder: Path) -> Any:
    flags, y = read_flags(words), np.load(folder / "y.npy")
    if y.ndim == 2:
        flags["shape"] = "x".join(map(str, y.shape))
    operator = np.load(folder / "operator.npy") if "operator" in flags else np.eye(y.size)
    size, total, constraints = operator.shape[1], 0, []
    for kind, tau in (b.split(":") for a, b in itertools.pairwise(words) if a == "--part"):
        x, norm, _ = atomic("l1" if kind == "dct" else kind, (size, 1), flags, folder)
        total = total + synthesis(kind, size) @ x
        constraints.append(norm <= float(tau))
    seen = ~np.isnan(y.ravel())
    loss = cp.sum_squares(y.reshape(-1, 1)[seen] - operator[seen] @ total) / 2
    return cp.Problem(cp.Minimize(loss), constraints)


def main() -> None:
    cases = json.loads(CASES.read_text())
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            generate = [sys.argv[1], "generate", *case["generate"].split(), "--out", folder]
            subprocess.run(generate, check=True, capture_output=True)
            words = case["solve"].split()
            problem = (solve_problem if words[0] == "solve" else demix_problem)(words, Path(folder))
            cones = ("nuclear", "low-rank", "group", "tree", "--loss")
            if any(cone in case["solve"] for cone in cones):
                problem.solve(solver=cp.SCS, eps=1e-11, max_iters=200_000)
            else:
                problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-10)
            case["optimum"] = float(f"{problem.value:.10g}")
            print(f"{problem.status:20} {problem.value:14.10g}  {case['solve']}", flush=True)
    CASES.write_text("[\n" + ",\n".join(f"  {json.dumps(case)}" for case in cases) + "\n]\n")


if __name__ == "__main__":
    main()
