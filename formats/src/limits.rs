//! The sizes past which input is refused. `docs/formats.md` states them.

/// The longest line, or quoted field.
pub const MAX_LINE_BYTES: usize = 64 << 20;

/// The most fields on a line.
pub const MAX_FIELDS: usize = 1 << 22;

/// The longest id.
pub const MAX_ID_BYTES: usize = 4096;

/// The most values of an array or table that is held whole.
pub const MAX_CELLS: usize = 1 << 32;

/// The most that the parts of a workbook may unpack to.
pub const MAX_WORKBOOK_BYTES: u64 = 2 << 30;

/// Zstandard's window may be 2 GiB, which is the most that `zstd --long` makes.
pub const MAX_WINDOW_BITS: u32 = 31;

const FREE_EXPANSION: u64 = 128 << 20;
const MAX_EXPANSION: u64 = 500;

const FREE_SIDE: usize = 1 << 24;
const SIDE_PER_ENTRY: usize = 16;

/// Fails if `packed` bytes unpack to more than real data does.
pub(crate) fn check_expansion(packed: u64, unpacked: u64) -> Result<(), String> {
    if unpacked <= FREE_EXPANSION.max(packed.saturating_mul(MAX_EXPANSION)) {
        return Ok(());
    }
    Err(format!(
        "unpacks to more than {} MiB and {MAX_EXPANSION} times its size, which is the limit: \
         if that is right, unpack it first",
        FREE_EXPANSION >> 20
    ))
}

/// Fails if a sparse matrix's sides, which cost memory, are out of all proportion to its entries.
pub(crate) fn check_sparse_shape(shape: [usize; 2], entries: usize) -> Result<(), String> {
    let limit = FREE_SIDE.max(entries.saturating_mul(SIDE_PER_ENTRY));
    let limit = limit.min(cogent_kernels::panel::MAX_SIDE);
    match shape {
        [rows, cols] if rows.max(cols) > limit => Err(format!(
            "is {rows} × {cols}, and the limit for a side with {entries} entries is {limit}"
        )),
        _ => Ok(()),
    }
}

/// The number of values of an array of this shape, if it may be held whole.
pub(crate) fn cells(shape: &[usize]) -> Result<usize, String> {
    let product = shape.iter().try_fold(1_usize, |product, &side| product.checked_mul(side));
    product.filter(|&count| count <= MAX_CELLS).ok_or_else(|| {
        format!("has the shape {shape:?}, and the limit is {MAX_CELLS} values in memory")
    })
}

/// Makes room for `more` items. A lack of memory is a refusal, where `Vec::push` would abort.
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<(), String> {
    items.try_reserve(more).map_err(|_| "is too large for the memory that is available".into())
}
