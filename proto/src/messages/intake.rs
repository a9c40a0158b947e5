//! The messages of `intake.proto`.

use cogent_common::{Result, SharedFile};
use cogent_formats::intake::*;

use super::{Carry, present};
use crate::v1;

structs! {
    SharedFile => SharedFile { path, mark }
    Scan => Scan { portions, options, encoding }
    Portion => Portion { file, span }
    ReadOptions => ReadOptions { columns, missing, wide, roles, counts }
    Given => GivenRoles { ids, values, ignored }
    Survey => Survey { findings, rows, cols, notes }
    Finding => Finding { lines, missing, fault, obstacle }
    Note => Note { is_warning, text }
    Fault => Fault { path, line, cause }
    IdCounts => IdCounts { numbers, names, counts }
    Numbering => Numbering { rows, cols, transposed, boundaries, wanted }
    Routes => Routes { reach, shards }
    Parcel => Parcel { batches }
    PackedBatch => PackedBatch { rows, cols, values }
}
variants!(PackedKeys => PackedKeys in packed_keys {
    Runs { 0: keys_and_counts }
    Narrow { 0: least, 1: offsets }
    Wide { 0: keys }
});
either!(PackedValues => PackedValues in packed_values { Short, Whole });
