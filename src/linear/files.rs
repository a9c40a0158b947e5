//! Reads a linear problem from its files.

use std::{collections::HashMap, path::Path, sync::Arc};

use cogent_common::{Error, Result, linear::Cut, require};
use cogent_formats::{
    array::DenseFile,
    columns::{Given, Role, tell_of_left_out},
    groups::read_groups,
    input::check_present,
    matrix::{Labelled, LargeMatrix, Matrix, read_array, read_large_matrix, read_matrix},
    table::Table,
    text::listing,
};
use ndarray::{Array2, ArrayD, Axis};

use super::{
    data::LinearData,
    kinds::Atoms,
    model::Source,
    operator::{Operator, ShardBy, Values, cut},
    options::SolveOptions,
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

/// One table that holds the features, the targets and perhaps the weights.
fn read_table(options: &SolveOptions) -> Result<(LinearData, Source)> {
    let (path, table) = (&options.operator, Table::read(&options.operator)?);
    let targets = options.target.iter().map(|name| table.find(name)).collect::<Result<Vec<_>>>()?;
    let weights = options.weights.as_ref().filter(|path| !path.exists());
    let weights = weights.map(|name| table.find(&name.to_string_lossy())).transpose()?;
    let names = |columns: &[usize]| {
        table
            .names
            .as_ref()
            .map(|names| Vec::from_iter(columns.iter().map(|&at| names[at].clone())))
    };
    let columns = table.roles(&options.roles.given())?;
    let is_other = |at: usize| !targets.contains(&at) && Some(at) != weights;
    let others = || columns.iter().filter(|own| is_other(own.position));
    let features = Vec::from_iter(others().filter(|own| own.is_measured()).map(|own| own.position));
    tell_of_left_out(path, others().filter(|own| !own.is_measured()), true);
    if let Some(doubt) = others().find(|own| own.may_be_value && own.role == Role::Id) {
        let path = path.display();
        tracing::warn!("{path}: {doubt} is a feature; if it is an id, give --id-columns");
    }
    if features.is_empty() {
        return Err(Error::input(path, "has no column of numbers beside --target"));
    }
    let matrix = table.matrix(&features)?;
    if let Some(((row, col), _)) = matrix.indexed_iter().find(|(_, value)| value.is_nan()) {
        let name =
            names(&features[col..=col]).unwrap_or_else(|| vec![(features[col] + 1).to_string()]);
        let cause = format!("column {} has no value: fill it in, or drop the line", listing(&name));
        return Err(Error::line(path, table.line(row), cause));
    }
    let data = LinearData {
        weights: weights.map(|column| table.numbers(column)).transpose()?,
        names: names(&features),
        task_names: names(&targets),
        ..LinearData::multi_task(Operator::dense(matrix), table.matrix(&targets)?)
    };
    Ok((data, Source::Table { width: table.width(), features }))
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
    let SolveOptions { operator, y, groups, owl_weights, dictionary, start, .. } = options;
    [y, groups, owl_weights, dictionary, start]
        .into_iter()
        .flatten()
        .try_for_each(|path| check_present(path))?;
    require!(y.is_none() || options.target.is_empty(), "give only one of Y and --target");
    if !options.target.is_empty() {
        return read_table(options).map(|(data, source)| (data, source, None));
    }
    let Given { ids, values, ignored } = options.roles.given();
    require!(
        [ids, values, ignored].concat().is_empty(),
        "--id-columns, --value-columns and --ignore-columns need --target"
    );
    if let (Some(y), true) = (y, operator.as_os_str() == "identity" && !operator.exists()) {
        let signal = read_array(y)?;
        let (shape, operator) = (shape_of(&signal), Operator::identity(signal.len()));
        return Ok((LinearData::new(operator, Vec::from_iter(signal)), Source::Identity, shape));
    }
    let Loaded { operator, mut names, row_names, libsvm } =
        read_operator(operator, scratch, options.shard_by)?;
    let (rows, cols) = operator.shape();
    let source =
        libsvm.as_ref().map_or(Source::Matrix, |(_, first)| Source::Libsvm { first_index: *first });
    if let Source::Libsvm { first_index: 1 } = source {
        names = Some((1..=cols).map(|index| index.to_string()).collect());
    }
    let data = match (y, libsvm) {
        (Some(path), _) => {
            let (mut targets, task_names, labels) = read_dense(path, rows)?;
            if let Some(order) =
                row_names.zip(labels).and_then(|(wanted, found)| matching(&wanted, &found))
            {
                targets = targets.select(Axis(0), &order);
            }
            if targets.nrows() != rows {
                let (other, found) = (options.operator.display(), targets.nrows());
                return Err(Error::input(
                    path,
                    format!("has {found} rows, and {other} has {rows}"),
                ));
            }
            LinearData { task_names, ..LinearData::multi_task(operator, targets) }
        }
        (None, Some((labels, _))) => LinearData::new(operator, labels),
        (None, None) => {
            return Err(Error::Usage(
                "name the file of observations, Y, or a --target column".into(),
            ));
        }
    };
    Ok((LinearData { names, ..data }, source, None))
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
            self.groups =
                Some(read_groups(path, count, self.names.as_deref().filter(|_| own), edges)?);
        }
        Ok(())
    }
}
