"""A distributed solver for very large sparse inverse problems, by CoGEnT and ADCG.

Completion, regression and classification are scikit-learn estimators; other jobs are functions.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._native import VERSION, ClusterError

if TYPE_CHECKING:
    from ._api import *  # noqa: F403

__version__ = VERSION
__all__ = [  # noqa: F405
    "OSCAR",
    "AtomicRegressor",
    "ClusterError",
    "CompletionImputer",
    "Components",
    "Demixed",
    "ElasticNet",
    "GroupLasso",
    "GroupLogisticRegression",
    "Lasso",
    "MatrixCompletion",
    "MultiTaskLasso",
    "NewRows",
    "Options",
    "Path",
    "Recommendations",
    "Similar",
    "Solution",
    "Sources",
    "SparseLogisticRegression",
    "StateSpace",
    "Table",
    "Tensor",
    "demix",
    "fit",
    "localize",
    "mixture",
    "solve",
    "spectrum",
    "sysid",
    "tensor",
]

if not TYPE_CHECKING:
    # The command, and so each worker, starts without importing NumPy and scikit-learn.
    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("._api", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
