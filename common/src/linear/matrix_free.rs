//! An operator that is known only by its products.

use std::sync::Arc;

use cogent_kernels::random::{mix, normal, stream};
use ndarray::{Array1, ArrayView1, Axis};

use super::hash;
use crate::{Error, Result, require};

/// Any error of the user's own. It comes back inside [`Error::Operator`].
pub type OperatorError = Box<dyn std::error::Error + Send + Sync>;

/// A linear map Φ that is never formed, such as a convolution or a partial Fourier transform.
///
/// Equal vectors must give equal products. A solve first tests that the two are adjoint.
pub trait LinearOperator: Send + Sync {
    /// Rows and columns.
    fn shape(&self) -> (usize, usize);

    /// `Φ x`, with a value for each row.
    fn apply(&self, x: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError>;

    /// `Φᵀ r`, with a value for each column.
    fn adjoint(&self, r: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError>;
}

/// A [`LinearOperator`] whose products are checked.
#[derive(Clone)]
pub struct MatrixFree {
    operator: Arc<dyn LinearOperator>,
    pub shape: (usize, usize),
}

fn checked(
    product: Result<Array1<f64>, OperatorError>,
    name: &str,
    length: usize,
) -> Result<Array1<f64>> {
    let product = product.map_err(Error::Operator)?;
    let found = product.len();
    require!(
        found == length,
        "the operator's {name} has {found} values, and its shape needs {length}"
    );
    require!(product.iter().all(|x| x.is_finite()), "the operator's {name} is not finite");
    Ok(product)
}

impl MatrixFree {
    pub fn new(operator: Arc<dyn LinearOperator>) -> Self {
        Self { shape: operator.shape(), operator }
    }

    pub fn apply(&self, x: ArrayView1<f64>) -> Result<Array1<f64>> {
        checked(self.operator.apply(x), "product", self.shape.0)
    }

    pub fn adjoint(&self, r: ArrayView1<f64>) -> Result<Array1<f64>> {
        checked(self.operator.adjoint(r), "adjoint product", self.shape.1)
    }

    /// Fails unless `⟨Φx, r⟩ = ⟨x, Φᵀr⟩` for random x and r: a wrong adjoint would certify a wrong
    /// model. Returns a checksum of `Φx`, by which a checkpoint knows the operator.
    pub fn test(&self) -> Result<u64> {
        /// A thousand times the rounding of single precision, in which an operator may work.
        const TOLERANCE: f64 = 1e-4;
        let (mut random, mut sum) = (stream(0, 0), 0);
        // Each side is about as large as a product's norm, and may agree with a wrong one by chance.
        for _ in 0..3 {
            let [r, x] = [self.shape.0, self.shape.1]
                .map(|length| Array1::from_shape_simple_fn(length, || normal(&mut random)));
            let (image, back) = (self.apply(x.view())?, self.adjoint(r.view())?);
            let (there, here) = (image.dot(&r), back.dot(&x));
            require!(
                (there - here).abs() <= TOLERANCE * image.dot(&image).max(back.dot(&back)).sqrt(),
                "the operator's adjoint is not its transpose: for random x and r, ⟨Φx, r⟩ is \
                 {there:.6e} and ⟨x, Φᵀr⟩ is {here:.6e}"
            );
            sum = mix(sum, hash(image.view().insert_axis(Axis(0))));
        }
        Ok(sum)
    }
}

impl std::fmt::Debug for MatrixFree {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "MatrixFree{:?}", self.shape)
    }
}
