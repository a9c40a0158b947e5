//! Reads a linear problem from its files.

use std::{collections::HashMap, path::Path, sync::Arc};

use cogent_common::{Error, Result, linear::Cut, require};
use cogent_formats::{
    array::DenseFile,
    columns::Given,
    groups::read_groups,
    input::check_present,
    matrix::{Labelled, LargeMatrix, Matrix, read_array, read_large_matrix, read_matrix},
};
use ndarray::{Array1, Array2, ArrayD, Axis};

use super::{
    data::LinearData,
    kinds::Atoms,
    model::Source,
    operator::{Operator, ShardBy, Values, cut},
    options::SolveOptions,
    table::{column_names, leave_out_holes},
};
use crate::Shape;

/// An operator, with what its file says of it.
pub(super) struct Loaded {
    pub(super) operator: Operator,
    pub(super) names: Option<Vec<String>>,
    pub(super) row_names: Option<Vec<String>>,
    /// A LIBSVM file's labels, and the index of its first column.
    pub(super) libsvm: Option<(Vec<f64>, usize)>,
}

impl Loaded {
    fn new<M>(path: &Path, read: Labelled<M>, values: impl FnOnce(M) -> Values) -> Self {
        let operator = Operator { values: values(read.matrix), path: Some(path.into()) };
        let libsvm = read.targets.zip(read.first_index);
        Self { operator, names: read.column_names, row_names: read.row_names, libsvm }
    }
}

/// With a `scratch` folder, a sparse operator waits there, ready to be cut as `shard_by` says.
pub(super) fn read_operator(
    path: &Path,
    scratch: Option<&Path>,
    shard_by: Option<ShardBy>,
) -> Result<Loaded> {
    if let Some(file) = DenseFile::open(path)? {
        let operator = Operator { values: Values::File(Arc::new(file)), path: Some(path.into()) };
        return Ok(Loaded { operator, names: None, row_names: None, libsvm: None });
    }
    let Some(scratch) = scratch else {
        return Ok(Loaded::new(path, read_matrix(path)?, |matrix| match matrix {
            Matrix::Dense(matrix) => Values::Dense(Arc::new(matrix)),
            Matrix::Sparse(matrix) => Values::Sparse(Arc::new(matrix)),
        }));
    };
    let read = read_large_matrix(path, scratch, |shape| cut(shard_by, shape) == Cut::Rows)?;
    Ok(Loaded::new(path, read, |matrix| match matrix {
        LargeMatrix::Dense(matrix) => Values::Dense(Arc::new(matrix)),
        LargeMatrix::Sparse(file) => Values::Spooled(Arc::new(file)),
    }))
}

/// A dense matrix, with the names of its columns and rows.
type Named = (Array2<f64>, Option<Vec<String>>, Option<Vec<String>>);

/// Reads a matrix that should have `rows` rows: if it is one row of that length, it is a column.
fn read_dense(path: &Path, rows: usize) -> Result<Named> {
    let read = read_matrix(path)?;
    let matrix = match read.matrix {
        Matrix::Dense(matrix) => matrix,
        Matrix::Sparse(matrix) if matrix.rows().saturating_mul(matrix.cols()) <= 1 << 30 => {
            matrix.to_dense()
        }
        Matrix::Sparse(_) => return Err(Error::input(path, "is too large to be made dense")),
    };
    Ok(match matrix.dim() {
        (1, cols) if cols == rows && rows > 1 => (matrix.reversed_axes(), None, read.column_names),
        _ => (matrix, read.column_names, read.row_names),
    })
}

fn read_vector(path: &Path) -> Result<Vec<f64>> {
    let values = read_array(path)?;
    match values.shape().iter().filter(|&&side| side > 1).count() {
        0 | 1 => Ok(values.into_iter().collect()),
        _ => Err(Error::input(
            path,
            format!("expected a vector, found the shape {:?}", values.shape()),
        )),
    }
}

/// The shape of a signal that is a matrix.
pub(super) fn shape_of(signal: &ArrayD<f64>) -> Option<Shape> {
    match *signal.shape() {
        [rows, cols] if rows > 1 && cols > 1 => Some(Shape(rows, cols)),
        _ => None,
    }
}

/// The rows of y that match the operator's, where both files name the same rows.
fn matching(wanted: &[String], found: &[String]) -> Option<Vec<usize>> {
    let places: HashMap<&String, usize> = found.iter().zip(0..).collect();
    let distinct = places.len() == found.len() && wanted.len() == found.len();
    wanted.iter().map(|name| places.get(name).copied().filter(|_| distinct)).collect()
}

/// The operator and y, and the shape that y gives x if the operator is the identity.
pub(super) fn read_problem(
    options: &SolveOptions,
    scratch: Option<&Path>,
) -> Result<(LinearData, Source, Option<Shape>)> {
    let SolveOptions { operator, y, groups, owl_weights, dictionary, start, test, test_y, .. } =
        options;
    [y, groups, owl_weights, dictionary, start, test, test_y]
        .into_iter()
        .flatten()
        .try_for_each(|path| check_present(path))?;
    require!(y.is_none() || options.target.is_empty(), "give only one of Y and --target");
    if !options.target.is_empty() {
        return options.read_table().map(|(data, source)| (data, source, None));
    }
    let Given { ids, values, ignored } = options.roles.given();
    require!(
        [ids, values, ignored, options.category_columns.clone()].concat().is_empty(),
        "--id-columns, --value-columns, --category-columns and --ignore-columns need --target"
    );
    if let (Some(y), true) = (y, operator.as_os_str() == "identity" && !operator.exists()) {
        let signal = read_array(y)?;
        let (shape, operator) = (shape_of(&signal), Operator::identity(signal.len()));
        return Ok((LinearData::new(operator, Vec::from_iter(signal)), Source::Identity, shape));
    }
    let Loaded { mut operator, mut names, row_names, libsvm } =
        read_operator(operator, scratch, options.shard_by)?;
    let cols = operator.shape().1;
    let source =
        libsvm.as_ref().map_or(Source::Matrix, |(_, first)| Source::Libsvm { first_index: *first });
    if let Source::Libsvm { first_index: 1 } = source {
        names = Some((1..=cols).map(|index| index.to_string()).collect());
    }
    let (mut targets, task_names) = match (y, libsvm) {
        (Some(path), _) => read_targets(path, (&options.operator, &operator), row_names)?,
        (None, Some((labels, _))) => (Array1::from(labels).insert_axis(Axis(1)), None),
        (None, None) => {
            return Err(Error::Usage(
                "name the file of observations, Y, or a --target column".into(),
            ));
        }
    };
    let mut holed = 0;
    if let Values::Dense(matrix) = &mut operator.values
        && matrix.values().iter().any(|x| x.is_nan())
    {
        let mut whole = matrix.values().to_owned();
        holed = leave_out_holes(&mut whole, &mut targets, names.as_deref(), &options.operator)?;
        *matrix = Arc::new(whole);
    }
    Ok((
        LinearData { names, task_names, holed, ..LinearData::multi_task(operator, targets) },
        source,
        None,
    ))
}

/// The y at `path`, in the order of an operator's rows, and the names of its columns.
pub(super) fn read_targets(
    path: &Path,
    (other, operator): (&Path, &Operator),
    row_names: Option<Vec<String>>,
) -> Result<(Array2<f64>, Option<Vec<String>>)> {
    let rows = operator.shape().0;
    let (mut targets, names, labels) = read_dense(path, rows)?;
    if let Some(order) = row_names.zip(labels).and_then(|(wanted, found)| matching(&wanted, &found))
    {
        targets = targets.select(Axis(0), &order);
    }
    match targets.nrows() {
        found if found == rows => Ok((targets, names)),
        found => {
            Err(Error::input(path, format!("has {found} rows, and {} has {rows}", other.display())))
        }
    }
}

impl LinearData {
    /// Reads what the options name and the data lacks.
    pub(super) fn read_rest(&mut self, options: &SolveOptions) -> Result<()> {
        let (cols, tasks) = (self.operator.shape().1, self.targets.ncols());
        if let (None, Some(path)) = (&self.weights, &options.weights) {
            self.weights = Some(read_vector(path)?);
        }
        if let (None, Some(path)) = (&self.owl_weights, &options.owl_weights) {
            self.owl_weights = Some(read_vector(path)?);
        }
        if let (None, Some(path)) = (&self.dictionary, &options.dictionary) {
            self.dictionary = Some(read_dense(path, cols)?.0);
        }
        if let (None, Some(path)) = (&self.start, &options.start) {
            let values = read_array(path)?;
            let (found, fits) = (values.shape().to_vec(), tasks == 1 || values.shape()[0] == cols);
            let start =
                Array2::from_shape_vec((cols, tasks), Vec::from_iter(values)).ok().filter(|_| fits);
            let cause = || {
                format!(
                    "has the shape {found:?}, and x has {cols} values for each of {tasks} tasks"
                )
            };
            self.start = Some(start.ok_or_else(|| Error::input(path, cause()))?);
        }
        if let (None, Some(path)) = (&self.groups, &options.groups) {
            let edges =
                matches!(options.atoms, Some(Atoms::Graph | Atoms::GraphLinf | Atoms::Hierarchy));
            // In a basis or a dictionary, groups are of its coefficients.
            let own = options.basis.is_none() && self.dictionary.is_none();
            let count = self.dictionary.as_ref().map_or(cols, Array2::ncols);
            // A category's name stands for all its indicators.
            let names = self
                .names
                .as_ref()
                .filter(|_| own)
                .map(|names| column_names(names, &self.categories));
            self.groups = Some(read_groups(path, count, names.as_deref(), edges)?);
        }
        Ok(())
    }
}
