"""What the package exports when it is first asked."""

from ._completion import MatrixCompletion as MatrixCompletion
from ._continuous import Sources as Sources
from ._continuous import StateSpace as StateSpace
from ._continuous import Table as Table
from ._continuous import fit as fit
from ._continuous import localize as localize
from ._continuous import mixture as mixture
from ._continuous import spectrum as spectrum
from ._continuous import sysid as sysid
from ._imputer import CompletionImputer as CompletionImputer
from ._job import Options as Options
from ._linear import Demixed as Demixed
from ._linear import Path as Path
from ._linear import Solution as Solution
from ._linear import demix as demix
from ._linear import solve as solve
from ._model import NewRows as NewRows
from ._model import Recommendations as Recommendations
from ._model import Similar as Similar
from ._regression import OSCAR as OSCAR
from ._regression import AtomicRegressor as AtomicRegressor
from ._regression import GroupLasso as GroupLasso
from ._regression import Lasso as Lasso
from ._regression import MultiTaskLasso as MultiTaskLasso
from ._tensor import Tensor as Tensor
from ._tensor import tensor as tensor
