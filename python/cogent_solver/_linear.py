"""Linear inverse problems and demixing."""

import operator as builtin
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from . import _native
from ._arrays import Data, Floats, Ints, compressed, is_pandas, matrix, numbers, vector
from ._entries import Axis
from ._job import Job, Options, Summary

Atoms: TypeAlias = Literal[
    "l1",
    "nonneg",
    "group",
    "group-linf",
    "sparse-group",
    "multi-task",
    "graph",
    "graph-linf",
    "hierarchy",
    "oscar",
    "owl",
    "nuclear",
    "dictionary",
]
#: A size for runs of neighbours; a label for each feature; lists of members; or those by name.
Groups: TypeAlias = int | Iterable[Any] | Mapping[Any, Iterable[int | str]]
#: A rule, or a weight for each group.
GroupWeights: TypeAlias = Literal["one", "sqrt-size", "size"] | Sequence[float] | Floats
#: A name, members and a weight.
Group: TypeAlias = tuple[str, list[int], float]
Sparse: TypeAlias = tuple[bool, tuple[int, int], NDArray[np.uintp], NDArray[np.uint32], Floats]


class Products:
    """A `LinearOperator`, as the native module calls it."""

    def __init__(self, operator: LinearOperator, name: str) -> None:
        self.operator, self.name = operator, name
        self.shape = tuple(map(int, operator.shape))

    def apply(self, x: Floats) -> Floats:
        return vector(self.operator.matvec(x), f"the product of {self.name}")

    def adjoint(self, r: Floats) -> Floats:
        return vector(self.operator.rmatvec(r), f"the adjoint product of {self.name}")


#: A dense matrix, a compressed one, the size of an identity, or products alone.
Operator: TypeAlias = Floats | Sparse | int | Products


def as_operator(data: Data, name: str) -> Operator:
    if hasattr(data, "matvec") and not sparse.issparse(data):
        return Products(aslinearoperator(data), name)
    if not sparse.issparse(data):
        return numbers(data, name, range(2, 3))
    data = compressed(data, name)
    if max(data.shape) >= 2**32 - 1:
        raise ValueError(f"{name} must have fewer than {2**32 - 1} rows and columns")
    indices = data.indices[: data.nnz]
    indices = indices.view(np.uint32) if indices.dtype == np.int32 else indices.astype(np.uint32)
    values = numbers(data.data[: data.nnz], name)
    return data.format == "csr", data.shape, data.indptr.astype(np.uintp), indices, values


def members_of(groups: Groups, count: int) -> list[tuple[Any, Iterable[Any]]]:
    """The name and the members of each group of `count` features."""
    if isinstance(groups, Mapping):
        return list(groups.items())
    if not isinstance(groups, Iterable):
        if not isinstance(groups, Integral) or groups < 1:
            raise ValueError(f"groups, as a size, must be a whole number above 0, and is {groups}")
        return list(enumerate(range(at, min(at + groups, count)) for at in range(0, count, groups)))
    items = list(groups)
    if all(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        return list(enumerate(items))
    if len(items) != count:
        raise ValueError(f"groups has {len(items)} labels, and there are {count} features")
    labels, codes = Axis.of(items, "groups").distinct()
    order = np.argsort(codes, kind="stable")
    return list(zip(labels, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def as_groups(
    groups: Groups | None, weights: GroupWeights | None, count: int, names: list[str] | None
) -> list[Group] | None:
    listed = weights is not None and not isinstance(weights, str)
    if groups is None:
        if listed:
            raise ValueError("a weight for each group needs groups")
        return None
    named, places = members_of(groups, count), {name: at for at, name in enumerate(names or [])}
    factors = vector(weights, "group_weights") if listed else np.ones(len(named))
    if len(factors) != len(named):
        raise ValueError(f"there are {len(named)} groups, and {len(factors)} group_weights")

    def index(member: Any) -> int:
        if isinstance(member, str) and member in places:
            return places[member]
        if isinstance(member, Integral) and not isinstance(member, bool) and int(member) >= 0:
            return builtin.index(member)
        raise ValueError(f"a group's member must be a column's index or name, and is {member!r}")

    return [
        (str(name), [index(member) for member in members], float(factor))
        for (name, members), factor in zip(named, factors, strict=True)
    ]


def rule(weights: GroupWeights | None) -> str | None:
    return weights if isinstance(weights, str) else None


def switches(**choices: bool | None) -> dict[str, bool]:
    """The flag for each choice that is true, and the flag against each that is false."""
    if wrong := [name for name, value in choices.items() if value not in (None, False, True)]:
        raise ValueError(f"{wrong[0]!r} must be True, False or None")
    return {("" if on else "no_") + name: True for name, on in choices.items() if on is not None}


def columns(given: Iterable[int | str] | None, names: list[str] | None) -> list[str] | None:
    """Columns by index or by name, as the options take them: by name, or by position from 1."""

    def spelled(column: int | str) -> str:
        if isinstance(column, str):
            return column
        if not isinstance(column, Integral) or not 0 <= column < (len(names) if names else np.inf):
            raise ValueError(f"expected a column's index or name, found {column!r}")
        return names[column] if names else str(column + 1)

    single = isinstance(given, str | Integral)
    return None if given is None else [spelled(own) for own in ([given] if single else given)]  # type: ignore[arg-type]


@dataclass
class Problem:
    """The data of a linear problem, as the native module takes it."""

    operator: Operator
    targets: Floats
    weights: Floats | None
    names: list[str] | None
    groups: list[Group] | None
    owl_weights: Floats | None
    dictionary: Floats | None
    start: Floats | None

    @classmethod
    def of(
        cls,
        operator: Data,
        y: Data,
        names: list[str] | None,
        *,
        weights: Data = None,
        groups: Groups | None = None,
        group_weights: GroupWeights | None = None,
        owl_weights: Data = None,
        dictionary: Data = None,
        start: Data = None,
    ) -> "Problem":
        targets = matrix(y, "y")
        phi = len(targets) if operator is None else as_operator(operator, "the operator")
        count = phi if isinstance(phi, int) else np.shape(operator)[1]
        if dictionary is not None:
            dictionary = numbers(dictionary, "dictionary", range(2, 3))
        grouped = (count, names) if dictionary is None else (dictionary.shape[1], None)
        return cls(
            phi,
            targets,
            None if weights is None else vector(weights, "weights"),
            names,
            as_groups(groups, group_weights, *grouped),
            None if owl_weights is None else vector(owl_weights, "owl_weights"),
            dictionary,
            None if start is None else matrix(start, "start"),
        )


@dataclass(frozen=True, eq=False)
class Path:
    """The convex solutions along a path, a step in each row.

    `x` is a sparse matrix. With several tasks, each row is features × tasks, flattened.
    """

    tau: Floats
    penalty: Floats
    loss: Floats
    atoms: Ints
    intercept: Floats
    x: Any

    @classmethod
    def _of(cls, steps: "list[_native._Step]", cols: int, tasks: int) -> "Path":
        tau, penalty, loss, atoms, intercepts, entries = zip(*steps, strict=True)
        flat = np.array([entry for step in entries for entry in step]).reshape(-1, 3)
        places = (flat[:, 0] * tasks + flat[:, 1]).astype(np.int64)
        rows = np.repeat(np.arange(len(steps)), [len(step) for step in entries])
        x = sparse.csr_array((flat[:, 2], (rows, places)), (len(steps), cols * tasks))
        intercept = np.array(intercepts)[:, 0] if tasks == 1 else np.array(intercepts)
        return cls(np.array(tau), np.array(penalty), np.array(loss), np.array(atoms), intercept, x)


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found."""

    #: A vector; a matrix of `shape`; or features × tasks if y is a matrix.
    x: Floats
    #: One for each task, if y is a matrix.
    intercept: float | Floats
    #: With a basis or a dictionary, x's coefficients in it.
    theta: Floats | None
    #: The norm of each group in use, largest first.
    groups: dict[str, float]
    path: Path | None
    #: If cross-validation chose the model: rows of penalty, RMSE, and debiased RMSE or NaN.
    validation: Floats
    summary: Summary


def solve(
    operator: Data,
    y: Data,
    *,
    atoms: Atoms | None = None,
    groups: Groups | None = None,
    group_weights: GroupWeights | None = None,
    l1_share: float | None = None,
    path_length: int | None = None,
    oscar_c: float | None = None,
    owl_weights: Data = None,
    dictionary: Data = None,
    basis: Literal["dct", "haar"] | None = None,
    shape: tuple[int, int] | None = None,
    loss: Literal["squares", "logistic", "poisson", "huber"] | None = None,
    huber_delta: float | None = None,
    ridge: float | None = None,
    unpenalized: Iterable[int | str] | None = None,
    intercept: bool | None = None,
    standardize: bool | None = None,
    weights: Data = None,
    folds: int | None = None,
    path: int | None = None,
    start: Data = None,
    shard_by: Literal["rows", "columns"] | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Minimises ½ Σ weights · (y − intercept − operator @ x)² + penalty · ‖x‖, as `cogent solve`.

    `tau` bounds the atomic norm instead, and `noise` finds the least bound that fits. With none of
    the three, cross-validation chooses, and also settles an `intercept` or a `standardize` of None.
    `ridge` adds ½ ridge · ‖x‖². An `operator` of None is the identity, and SciPy's `LinearOperator`
    is used through its products alone. Rows where y is NaN are left out. For a graph or a
    hierarchy, `groups` lists the edges.
    """
    names = list(map(str, operator.columns)) if is_pandas(operator, "DataFrame") else None
    if start is not None and shape is not None:
        start = np.ravel(start)
    problem = Problem.of(
        operator,
        y,
        names,
        weights=weights,
        groups=groups,
        group_weights=group_weights,
        owl_weights=owl_weights,
        dictionary=dictionary,
        start=start,
    )
    own = dict(atoms=atoms, group_weights=rule(group_weights), l1_share=l1_share, oscar_c=oscar_c)
    shaped = dict(basis=basis, shape=shape, path_length=path_length, shard_by=shard_by)
    fitted = dict(loss=loss, huber_delta=huber_delta, ridge=ridge, folds=folds, path=path)
    form = switches(intercept=intercept, standardize=standardize)
    free = {"unpenalized": columns(unpenalized, names)}
    with Job("solve", {**own, **shaped, **fitted, **form, **free, **options}) as job:
        x, intercepts, theta, norms, steps, levels = _native.solve(job, problem)
    single = np.ndim(y) == 1

    def as_given(values: Floats) -> Floats:
        if shape is not None and values.size == shape[0] * shape[1]:
            return values.reshape(shape)
        return values[:, 0] if single else values

    return Solution(
        as_given(x),
        float(intercepts[0]) if single else intercepts,
        None if theta is None else as_given(theta),
        dict(norms),
        Path._of(steps, *x.shape) if steps else None,
        np.array(levels, np.float64).reshape(-1, 3),
        job.summary,
    )


@dataclass(frozen=True, eq=False)
class Demixed:
    """The parts of a mixture, in the order in which they were asked for."""

    parts: list[Floats]
    summary: Summary


ROBUST = ("low-rank", "sparse")


def demix(
    y: Data,
    parts: Mapping[str, float | None] | Sequence[str | tuple[str, float | None]] = ROBUST,
    *,
    operator: Data = None,
    shape: tuple[int, int] | None = None,
    groups: Groups | None = None,
    group_weights: GroupWeights | None = None,
    shard_by: Literal["rows", "columns"] | None = None,
    **options: Unpack[Options],
) -> Demixed:
    """Splits `y`, which may have NaN for holes, into parts of different structure.

    `parts` gives each kind with the bound on its norm, such as `{"low-rank": 30, "sparse": 12}`.
    A kind alone, or with None, has its size chosen, so the default is robust PCA.
    The kinds are sparse, nonneg, low-rank, dct, haar, group, tree and grid=PxQ. With an `operator`,
    `y` is its product with the sum of the parts.
    """
    y = numbers(y, "y", range(1, 3))
    phi = None if operator is None else as_operator(operator, "operator")
    count = y.size if operator is None else np.shape(operator)[1]
    bounds = parts.items() if isinstance(parts, Mapping) else parts
    pairs = [(part, None) if isinstance(part, str) else part for part in bounds]
    kinds = [[kind] if bound is None else [kind, bound] for kind, bound in pairs]
    if not kinds:
        raise ValueError("parts must name at least one kind")
    own = dict(part=kinds, shape=shape, group_weights=rule(group_weights), shard_by=shard_by)
    with Job("demix", {**own, **options}) as job:
        found = _native.demix(job, y, phi, as_groups(groups, group_weights, count, None))
    return Demixed(found, job.summary)
