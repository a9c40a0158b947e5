//! The flags of linear problems and tensors.

use super::{flag, group, input, number, switch};
use crate::{DemixOptions, SolveOptions, TensorOptions};

flags! { TensorOptions:
    entries: input("ENTRIES",
        "Lines of three or more indices and a value, or a .npy array with NaN for holes"),
    symmetric: switch("symmetric",
        "The tensor is the same under any order of its indices, and has one factor"),
    shape: flag("shape", "N1xN2x…",
        "The length of each mode [default: what the indices reach]").value_delimiter('x'),
    first_index: flag("first-index", "0|1",
        "The index that the lines count from [default: 0 if that occurs, or else 1]"),
    test: flag("test", "FILE", "Entries that are only scored"),
    solver: group(),
    run: group(),
}

flags! { DemixOptions:
    y: input("Y",
        "The mixture, a vector or a matrix that may have holes; or with --operator, its \
         measurements"),
    parts: flag("part", "KIND[:TAU]",
        "A part, and the bound on its norm unless that is to be chosen; repeat it. The kinds: sparse, \
         nonneg, low-rank, dct, haar, group, tree, grid=PxQ [default: low-rank and sparse]"),
    factors: switch("factors",
        "In robust PCA, write only the factors and the sparse entries [default: above 2^25 values]"),
    operator: flag("operator", "FILE", "The matrix through which the sum of the parts is observed"),
    shape: flag("shape", "ROWSxCOLUMNS",
        "The parts are matrices of this shape, row by row [default: Y's]"),
    groups: flag("groups", "FILE", "The groups of a group part, a line each"),
    group_weights: flag("group-weights", "RULE",
        "What multiplies each group's norm [default: one]"),
    shard_by: flag("shard-by", "SIDE", "How the operator is cut [default: rows if it is tall]"),
    solver: group(),
    run: group(),
}

flags! { SolveOptions:
    operator: input("OPERATOR",
        "The matrix, with a row for each observation: .npy, a table, Matrix Market, SciPy's .npz \
         or LIBSVM; or the word identity"),
    y: input("Y", "The observations: a vector, or a matrix with a column for each task"),
    target: flag("target", "COLUMN,…",
        "Take the observations from these columns of the operator's table").value_delimiter(','),
    roles: group(),
    category_columns: flag("category-columns", "COLUMN,…",
        "Columns of that table whose numbers are labels").value_delimiter(','),
    test: flag("test", "FILE", "Rows that are only scored, in the operator's form"),
    test_y: flag("test-y", "FILE", "Their observations, unless that file has them"),
    atoms: flag("atoms", "ATOMS",
        "The atomic set [default: l1, or group with --groups or categories]"),
    loss: flag("loss", "LOSS", "The loss of each observation [default: squares]"),
    huber_delta: number("huber-delta", "DELTA",
        "For huber, the error at which squares end [default: a tenth of y's interquartile range]"),
    ridge: number("ridge", "L2",
        "Add half of L2 times the coefficients' sum of squares to the loss: the elastic net"),
    unpenalized: flag("unpenalized", "COLUMN,…",
        "Columns that are fitted outside the norm, by name or by position from 1")
        .alias("unpenalised").value_delimiter(','),
    groups: flag("groups", "FILE",
        "Groups, a line each, or a .gmt file; for graph and hierarchy, an edge list"),
    group_weights: flag("group-weights", "RULE",
        "What multiplies each group's norm [default: one]"),
    l1_share: number("l1-share", "ALPHA",
        "For sparse-group, the share of the l1 norm, from 0 to 1 [default: 0.5]"),
    path_length: flag("path-length", "N", "For graph, the most edges in a path [default: 1]"),
    oscar_c: number("oscar-c", "C",
        "For oscar, the weight of the pairwise maxima [default: 1 / columns]"),
    owl_weights: flag("owl-weights", "FILE",
        "For owl, a weight for each coefficient, largest first"),
    dictionary: flag("dictionary", "FILE", "A matrix whose columns are the atoms"),
    basis: flag("basis", "BASIS", "Take the atoms in this basis"),
    shape: flag("shape", "ROWSxCOLUMNS",
        "x is a matrix of this shape, row by row: for nuclear, or for an image in a basis"),
    intercept: switch("intercept", "Fit an intercept, which is not penalised"),
    no_intercept: switch("no-intercept", "Fit none, even in cross-validation"),
    standardize: switch("standardize",
        "Scale the columns to a deviation of 1 for the solve; results are in the input's units")
        .alias("standardise"),
    no_standardize: switch("no-standardize", "Leave the columns as they are, even in cross-validation")
        .alias("no-standardise"),
    weights: flag("weights", "FILE|COLUMN",
        "A weight for each observation: a file, or with --target a column"),
    folds: flag("folds", "N",
        "Folds of the cross-validation that runs without --tau, --lambda and --noise [default: 5]"),
    path: flag("path", "N",
        "Reach the solution along a path of this many steps, and write them all"),
    start: flag("start", "FILE", "Start from this x"),
    shard_by: flag("shard-by", "SIDE", "How the operator is cut [default: rows if it is tall]"),
    solver: group(),
    run: group(),
}
