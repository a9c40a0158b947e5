//! Observed entries that the caller holds in memory.

use cogent_common::{Result, require};
use cogent_formats::ratings::{Feed, InMemory, TICK};
use ndarray::{Array2, ArrayView1, ArrayView2};
use sprs::{CsMatI, CsMatViewI, SpIndex};

/// The observed entries of a matrix, borrowed from arrays of any layout. NaN is a hole, an
/// explicit 0 is an observation, and of repeated entries the last counts.
///
/// A row's or column's id is its number in decimal, unless [`Self::with_ids`] says otherwise. The
/// model is the same as from a file with those ids.
pub struct Entries<'a>(InMemory<'a>);

impl<'a> Entries<'a> {
    fn new(
        count: usize,
        read: impl Fn(std::ops::Range<usize>, &mut dyn FnMut([i64; 2], f64)) + Send + Sync + 'a,
    ) -> Self {
        Self(InMemory { count, read: Box::new(read), ids: [None; 2], missing: Vec::new() })
    }

    pub(crate) fn feed(&self) -> Feed<'_> {
        Feed::Memory(&self.0)
    }

    /// The row, the column and the value of each entry.
    pub fn triplets<I, V>(
        rows: ArrayView1<'a, I>,
        cols: ArrayView1<'a, I>,
        values: ArrayView1<'a, V>,
    ) -> Result<Self>
    where
        I: Copy + Into<i64> + Sync,
        V: Copy + Into<f64> + Sync,
    {
        let lengths = [rows.len(), cols.len(), values.len()];
        require!(
            lengths == [values.len(); 3],
            "rows, columns and values have the lengths {lengths:?}"
        );
        Ok(Self::new(values.len(), move |span, visit| {
            span.for_each(|at| visit([rows[at].into(), cols[at].into()], values[at].into()))
        }))
    }

    /// The row and the column of each event of implicit feedback. Repeats are counted.
    pub fn pairs<I: Copy + Into<i64> + Sync>(
        rows: ArrayView1<'a, I>,
        cols: ArrayView1<'a, I>,
    ) -> Result<Self> {
        require!(
            rows.len() == cols.len(),
            "there are {} rows and {} columns",
            rows.len(),
            cols.len()
        );
        Ok(Self::new(rows.len(), move |span, visit| {
            span.for_each(|at| visit([rows[at].into(), cols[at].into()], TICK.into()))
        }))
    }

    /// Compressed sparse rows, or columns if not `by_rows`: SciPy's `indptr`, `indices` and `data`.
    pub fn compressed<I, V>(
        starts: &'a [I],
        indices: ArrayView1<'a, I>,
        values: ArrayView1<'a, V>,
        by_rows: bool,
    ) -> Result<Self>
    where
        I: Copy + Into<i64> + Sync,
        V: Copy + Into<f64> + Sync,
    {
        let start = move |outer: usize| starts[outer].into() as usize;
        require!(
            !starts.is_empty()
                && starts.is_sorted_by_key(|&start| start.into())
                && (start(0), start(starts.len() - 1)) == (0, values.len())
                && indices.len() == values.len(),
            "the starts, indices and values of a compressed matrix disagree"
        );
        let entry = move |at: usize| (indices[at].into(), values[at].into());
        Ok(Self::by_lines((starts, by_rows), |start| start.into() as usize, entry))
    }

    /// The stored values of a sparse matrix, by rows or by columns.
    pub fn sparse<V, I, P>(matrix: CsMatViewI<'a, V, I, P>) -> Self
    where
        V: Copy + Into<f64> + Sync,
        I: SpIndex,
        P: SpIndex,
    {
        let (by_rows, (starts, indices, values)) = (matrix.is_csr(), matrix.into_raw_storage());
        // A view of some rows keeps the numbers that their starts had in the whole.
        let position = move |start: P| start.index() - starts[0].index();
        let entry = move |at: usize| (indices[at].index() as i64, values[at].into());
        Self::by_lines((starts, by_rows), position, entry)
    }

    /// Entries in lines, which are rows or else columns. `position` gives the entry that one of the
    /// `starts` stands for, and `entry` an entry's place in its line and its value.
    fn by_lines<S: Copy + Sync>(
        (starts, by_rows): (&'a [S], bool),
        position: impl Fn(S) -> usize + Send + Sync + 'a,
        entry: impl Fn(usize) -> (i64, f64) + Send + Sync + 'a,
    ) -> Self {
        Self::new(position(starts[starts.len() - 1]), move |span, visit| {
            let mut outer = starts.partition_point(|&start| position(start) <= span.start) - 1;
            for at in span {
                while position(starts[outer + 1]) <= at {
                    outer += 1;
                }
                let (major, (minor, value)) = (outer as i64, entry(at));
                visit(if by_rows { [major, minor] } else { [minor, major] }, value);
            }
        })
    }

    /// Every value of a matrix that is not NaN.
    pub fn dense<V: Copy + Into<f64> + Sync>(values: ArrayView2<'a, V>) -> Self {
        Self::new(values.len(), move |span, visit| {
            for (row, col) in span.map(|at| (at / values.ncols(), at % values.ncols())) {
                visit([row as i64, col as i64], values[(row, col)].into());
            }
        })
    }

    /// Takes the numbers of the rows, the columns or both as indices into these ids.
    pub fn with_ids(self, rows: Option<&'a [String]>, cols: Option<&'a [String]>) -> Self {
        Self(InMemory { ids: [rows, cols], ..self.0 })
    }

    /// Takes this value for a hole too.
    pub fn with_missing(mut self, value: f64) -> Self {
        self.0.missing.push(value.to_string());
        self
    }
}

impl<'a, V: Copy + Into<f64> + Sync, I: SpIndex, P: SpIndex> From<CsMatViewI<'a, V, I, P>>
    for Entries<'a>
{
    fn from(matrix: CsMatViewI<'a, V, I, P>) -> Self {
        Self::sparse(matrix)
    }
}

impl<'a, V: Copy + Into<f64> + Sync, I: SpIndex, P: SpIndex> From<&'a CsMatI<V, I, P>>
    for Entries<'a>
{
    fn from(matrix: &'a CsMatI<V, I, P>) -> Self {
        Self::sparse(matrix.view())
    }
}

impl<'a, V: Copy + Into<f64> + Sync> From<ArrayView2<'a, V>> for Entries<'a> {
    fn from(matrix: ArrayView2<'a, V>) -> Self {
        Self::dense(matrix)
    }
}

impl<'a, V: Copy + Into<f64> + Sync> From<&'a Array2<V>> for Entries<'a> {
    fn from(matrix: &'a Array2<V>) -> Self {
        Self::dense(matrix.view())
    }
}

impl std::fmt::Debug for Entries<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Entries({})", self.0.count)
    }
}
