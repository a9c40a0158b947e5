//! What a command wants drawn in its report. Give every point: the report thins them out.

use ndarray::Array2;

/// One picture. All text is plain text.
#[derive(Debug, Clone)]
pub(crate) enum Figure {
    Plot {
        title: String,
        x_label: String,
        y_label: String,
        series: Vec<Series>,
    },
    /// A plot whose x axis, y axis or both are logarithmic. Values that are not positive are left out.
    LogPlot {
        title: String,
        x_label: String,
        y_label: String,
        series: Vec<Series>,
        log: [bool; 2],
    },
    /// Values as colours, with row 0 at the top.
    Image {
        title: String,
        values: Array2<f32>,
    },
    /// Named values, of which the largest in magnitude are shown.
    Bars {
        title: String,
        bars: Vec<(String, f64)>,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) mark: Mark,
    pub(crate) points: Vec<(f64, f64)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    Line,
    Dots,
    /// A line from zero up to each point.
    Stems,
}
