//! Shards of linear inverse problems.

mod matrix;
mod operator;
mod tensor;

use cogent_common::{Result, linear::Slice};

use crate::shard::{Files, Shard};

pub(crate) fn open(slice: Slice, _files: &Files) -> Result<Box<dyn Shard>> {
    Ok(match slice {
        Slice::Operator(slice) => Box::new(operator::Operator::open(slice)?),
        Slice::Tensor(slice) => Box::new(tensor::Observed::open(slice)?),
    })
}
