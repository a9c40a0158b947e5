//! The messages of `shards.proto`.

use std::sync::Arc;

use cogent_common::{
    Result,
    completion::{self, Census, Compact, Indices, Origin, RowLists, Values},
    continuous::{self, Portable},
    linear::{self, Block, Window},
    shards::{Receipt, ShardData},
    tensor,
};

use super::{Carry, matrix_of, present};
use crate::v1::{
    self,
    operator_block::{Dense, Kind, Shared, Sparse},
};

either!(ShardData => Shard in shard { Completion, Linear, Tensor, Continuous });
either!(Indices => ColumnIndices in column_indices { Narrow, Wide });
structs! {
    completion::Slice => RatingsShard { first_row, training, validation, test, latest, lists_wanted }
    Compact => CompressedRows { cols, starts, indices, values }
    linear::Slice => OperatorShard { cut, first, block, targets, weights }
    tensor::Slice => TensorShard { first, height, rows, values }
    Receipt => Receipt { checksum, census, lists }
    Census => Census { entries, repeats, ticks, sum, least, most, halves }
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
message!(Block => v1::OperatorBlock, |block| v1::OperatorBlock {
    kind: match block {
        Block::Dense(window) => Some(Kind::Dense(Dense { window: window.pack() })),
        Block::Shared { file, rows, cols } => {
            Some(Kind::Shared(Shared { file: file.pack(), rows: rows.pack(), cols: cols.pack() }))
        }
        Block::Sparse { starts, rows, values } => Some(Kind::Sparse(Sparse {
            starts: starts.pack(), rows: rows.pack(), values: values.pack()
        })),
        // Code cannot travel, and a job that has both this and workers is refused before it starts.
        Block::MatrixFree(_) => None,
    }
}, |wire| match present(wire.kind)? {
    Kind::Dense(Dense { window }) => Self::Dense(Carry::unpack(window)?),
    Kind::Shared(Shared { file, rows, cols }) => Self::Shared {
        file: Carry::unpack(file)?, rows: Carry::unpack(rows)?, cols: Carry::unpack(cols)?
    },
    Kind::Sparse(Sparse { starts, rows, values }) => Self::Sparse {
        starts: Carry::unpack(starts)?, rows: Carry::unpack(rows)?, values: Carry::unpack(values)?
    },
});
choices!(linear::Cut => v1::operator_shard::Cut { Rows, Columns });

message!(Window => v1::Window, |window| {
    v1::Window { by_columns: window.by_columns(), lines: Some(matrix_of(window.lines())) }
}, |wire| Self::of_lines(Carry::unpack(wire.lines)?, wire.by_columns));

message!(continuous::Slice => v1::GridShard, |slice| v1::GridShard {
    number: slice.number.pack(),
    model: slice.grid.as_ref().map(|grid| grid.0.encoded().into()),
    lines: slice.grid.as_ref().map(|grid| grid.1.pack()),
}, |shard| {
    let grid = |model: bytes::Bytes| -> Result<_> {
        Ok((Arc::new(model.to_vec()) as Arc<dyn Portable>, Carry::unpack(shard.lines)?))
    };
    Self { number: Carry::unpack(shard.number)?, grid: shard.model.map(grid).transpose()? }
});
