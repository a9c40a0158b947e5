//! The messages of `shards.proto`.

use cogent_common::{
    Result,
    completion::{self, Census, Compact, Indices, Origin, RowLists, Values},
    continuous,
    linear::{self, Window, operator, tensor},
    shards::{Receipt, ShardData},
    wire,
};

use super::{Carry, matrix_of, present};
use crate::v1;

either!(ShardData => Shard in shard { Completion, Linear, Continuous });
either!(linear::Slice => LinearShard in linear_shard { Operator, Tensor });
either!(Indices => ColumnIndices in column_indices { Narrow, Wide });
structs! {
    completion::Slice => RatingsShard { first_row, training, validation, test, lists_wanted }
    Compact => CompressedRows { cols, starts, indices, values }
    operator::Slice => OperatorShard { cut, first, block, targets, weights }
    tensor::Slice => TensorShard { first, height, rows, values }
    Receipt => Receipt { checksum, census, lists }
    Census => Census { entries, repeats, sum, least, most, halves }
    RowLists => RowLists { ends, bytes }
}
variants!(Origin => RatingsOrigin in ratings_origin {
    Sent { 0: entries }
    Stored { path: path, checksum: checksum }
    Scanned { cols: cols, counts: counts }
});
variants!(Values => EntryValues in entry_values {
    Graded { levels: levels, codes: codes }
    Any { 0: values }
});
variants!(operator::Block => OperatorBlock in operator_block {
    Dense { 0: window }
    Shared { file: file, rows: rows, cols: cols }
    Sparse { starts: starts, rows: rows, values: values }
});
choices!(operator::Cut => v1::operator_shard::Cut { Rows, Columns });

message!(Window => v1::Window, |window| {
    v1::Window { by_columns: window.by_columns(), lines: Some(matrix_of(window.lines())) }
}, |wire| Self::of_lines(Carry::unpack(wire.lines)?, wire.by_columns));

message!(continuous::Slice => v1::GridShard, |slice| v1::GridShard {
    number: slice.number.pack(),
    model: slice.grid.as_ref().map(|grid| wire::encode(&grid.0).into()),
    lines: slice.grid.as_ref().map(|grid| grid.1.pack()),
}, |shard| {
    let grid = |model: bytes::Bytes| -> Result<_> {
        Ok((wire::decode(&model, "model")?, Carry::unpack(shard.lines)?))
    };
    Self { number: Carry::unpack(shard.number)?, grid: shard.model.map(grid).transpose()? }
});
