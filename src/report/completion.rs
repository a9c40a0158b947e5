//! The pictures of a completion model.

use cogent_formats::model::LowRank;

use super::figure::{Figure, Mark, Series};

const BIASES_SHOWN: usize = 14;

pub(crate) fn figures(model: &LowRank) -> Vec<Figure> {
    let points = (1..).map(f64::from).zip(model.weights.iter().copied()).collect();
    let bias = &model.cols.bias;
    let mut cols: Vec<usize> = (0..bias.len()).filter(|&col| bias[col] != 0.0).collect();
    let larger = |&a: &usize, &b: &usize| bias[b].abs().total_cmp(&bias[a].abs()).then(a.cmp(&b));
    if cols.len() > BIASES_SHOWN {
        cols.select_nth_unstable_by(BIASES_SHOWN, larger);
        cols.truncate(BIASES_SHOWN);
    }
    cols.sort_by(larger);
    let (title, unit) = match (&model.implicit, cols.first()) {
        (Some(_), Some(&first)) => ("The most popular items, beside the first", bias[first]),
        _ => ("The columns with the largest biases", 1.0),
    };
    let bar = |&col: &usize| (model.cols.ids.id(col).into_owned(), bias[col] / unit);
    vec![
        Figure::Plot {
            title: "Singular values, in the weighted norm".into(),
            x_label: "component".into(),
            y_label: "singular value".into(),
            series: vec![Series { name: String::new(), mark: Mark::Stems, points }],
        },
        Figure::Bars { title: title.into(), bars: cols.iter().map(bar).collect() },
    ]
}
