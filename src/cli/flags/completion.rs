//! The flags of matrix completion, and of the use of a model.

use super::{flag, group, input, number, switch};
use crate::{
    ColumnRoles, CompleteOptions, EvaluateOptions, ImputeOptions, PredictOptions, RatingsFormat,
    RecommendOptions, ShardOptions,
};

flags! { CompleteOptions:
    ratings: input("RATINGS",
        "Files or folders of ratings (- is standard input), or one store from `cogent shard`")
        .required(true),
    test: flag("test", "FILE", "Entries that are only scored"),
    validation: flag("validation", "FILE",
        "Entries that choose the model [default: a share of the training entries]"),
    validation_split: flag("validation-split", "SPLIT", "Which training entries are held out [default: random]"),
    implicit: switch("implicit",
        "The entries are clicks, purchases or counts [default: where there are no values, or all \
         are equal]"),
    no_implicit: switch("no-implicit", "Fit the values as ratings, even if all are equal"),
    unobserved_weight: number("unobserved-weight", "WEIGHT",
        "For implicit feedback, the weight of every cell's pull toward zero [default: 12 times \
         the share of cells that are observed, at most 1; or chosen in an automatic run]"),
    row_features: flag("row-features", "FILE",
        "A table of numbers and categories for the rows, by id; implies --effort best"),
    col_features: flag("col-features", "FILE", "The same for the columns"),
    format: group(),
    weighting: number("weighting", "ALPHA",
        "Weigh rows and columns in the norm by count^(ALPHA/2); 0 is the plain nuclear norm \
         [default: 0.5]"),
    col_weighting: number("col-weighting", "ALPHA",
        "Give the columns an exponent of their own [default: that of --weighting]"),
    bias_penalty: number("bias-penalty", "KAPPA",
        "The ridge on the row and column biases [default: 5, or learned in an automatic run]"),
    no_bias: switch("no-bias", "Fit no row and column biases"),
    no_center: switch("no-center", "Do not subtract the training mean"),
    no_clip: switch("no-clip", "Do not clip predictions, even if the values look like ratings"),
    scale: flag("scale", "UNITS",
        "The units in which values are fitted [default: none, or chosen in an automatic run]"),
    forget_rated: switch("forget-rated",
        "Do not record which entries were observed; `cogent recommend` may then list them"),
    warm_start: flag("warm-start", "MODEL",
        "Start from this earlier model, and by default keep its penalty and debiasing"),
    max_rank: flag("max-rank", "N", "The greatest rank [default: 1024]"),
    effort: flag("effort", "EFFORT", "How long an automatic run works [default: normal]"),
    certify: switch("certify",
        "In an automatic run, also solve and certify the convex problem. --tol implies this"),
    solver: group(),
    run: group(),
}

flags! { RatingsFormat:
    columns: flag("columns", "ROW,COL[,VALUE[,TIME]]",
        "The fields to use, by header name or by position from 1").value_delimiter(','),
    missing: flag("missing", "VALUE",
        "A value that means \"not observed\", besides an empty field and NA")
        .allow_hyphen_values(true),
    layout: flag("layout", "LAYOUT", "How a table holds its entries [default: told from the file]"),
    roles: group(),
}

flags! { ColumnRoles:
    id_columns: flag("id-columns", "COLUMN,…",
        "Columns of a table that name its rows, and are not fitted").value_delimiter(','),
    value_columns: flag("value-columns", "COLUMN,…",
        "Columns of numbers to be fitted, though they look like ids or times").value_delimiter(','),
    ignore_columns: flag("ignore-columns", "COLUMN,…", "Columns to leave out of the fit")
        .value_delimiter(','),
}

flags! { ImputeOptions:
    table: input("TABLE", "A table with holes; - is standard input"),
    out: flag("out", "FILE",
        "Write to this file: a workbook if it ends in .xlsx, or else CSV [default: standard \
         output]"),
    missing: flag("missing", "VALUE", "A value that is a hole, besides an empty field and NA")
        .allow_hyphen_values(true),
    round: switch("round", "Fill columns of whole numbers with whole numbers"),
    roles: group(),
    seed: flag("seed", "N", "Chooses the cells that are held out [default: 0]"),
    threads: flag("threads", "N", "Threads [default: all cores]"),
}

flags! { ShardOptions:
    ratings: input("RATINGS", "Files of row, column and value; - is standard input").required(true),
    out: flag("out", "DIR", "The folder for the store"),
    format: group(),
    shards: flag("shards", "N", "Logical shards [default: from the size of the data]"),
    threads: flag("threads", "N", "Threads [default: all cores]"),
}

flags! { RecommendOptions:
    model: input("MODEL", "The output folder of `cogent complete`"),
    top: flag("top", "N", "Items for each user [default: 10]"),
    user: flag("user", "ID",
        "List only this user; may be repeated [default: all users, or those of --ratings]")
        .allow_hyphen_values(true),
    ratings: flag("ratings", "FILE",
        "Ratings by users that the model has not seen, who are fitted without retraining"),
    similar: flag("similar", "ITEM",
        "List the items that are most like this one, in place of users' lists; may be repeated")
        .allow_hyphen_values(true),
    items: flag("items", "FILE", "List only the items whose ids are in this file's first column"),
    include_rated: switch("include-rated", "List items even if the user has rated them"),
    out: flag("out", "FILE",
        "Write to this file: a workbook if it ends in .xlsx, or else CSV [default: standard \
         output]"),
    threads: flag("threads", "N", "Threads [default: all cores]"),
    format: group(),
}

flags! { PredictOptions:
    model: input("MODEL", "The output folder of a run"),
    input: input("INPUT",
        "Lines of row and column, or for a regression its features; - is standard input"),
    out: flag("out", "FILE",
        "Write to this file: a workbook if it ends in .xlsx, or else CSV [default: standard \
         output]"),
    deviation: switch("deviation",
        "Add the standard deviation of a value about each prediction; needs --effort best's model"),
    format: group(),
}

flags! { EvaluateOptions:
    model: input("MODEL", "The output folder of `cogent complete`"),
    test: input("TEST", "Entries that the model has not seen; - is standard input"),
    top: flag("top", "K", "The length of each user's list [default: 10]"),
    threads: flag("threads", "N", "Threads [default: all cores]"),
    format: group(),
}
