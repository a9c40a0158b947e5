//! What the experiments share.

pub mod page;
mod plot;
mod report;
pub mod score;
mod setup;
pub mod simulate;

pub use self::{
    plot::Plot,
    report::{Report, Row, Verdict, figure, figures},
    setup::{Setup, Size, each, published, read_columns, read_json},
};
