//! Spanning trees, in both triangles of an adjacency matrix, with the Frobenius norm on each.

use cogent_common::{
    Result,
    wire::{checksum, encode},
};

use super::groups::score;
use crate::linear::atoms::{
    Ball, Basis, Cell, Intake, Offer, Sizes, StructuredSet,
    ball::{Plain, length},
    graphs::heaviest_tree,
    offer::admit,
};

/// The trees on this many nodes.
pub struct Trees(pub usize);

impl StructuredSet for Trees {
    fn ball(&self) -> &dyn Ball {
        &Plain(Sizes::Length)
    }

    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer> {
        let both = |i: usize, j: usize| [i * self.0 + j, j * self.0 + i];
        let edges = heaviest_tree(self.0, |i, j| {
            both(i, j).iter().map(|&at| gradient[at] * gradient[at]).sum()
        });
        let indices: Vec<u32> =
            edges.iter().flat_map(|&(i, j)| both(i, j)).map(|at| at as u32).collect();
        let key = checksum(&encode(&indices));
        let scores = std::iter::once(score(self.ball(), gradient, &indices, 1.0)?);
        Ok(admit(basis, scores, intake, |_| (key, 1.0, indices.clone())))
    }

    /// A blend of trees may fit as well as the true one, so the heaviest is tried alone.
    fn sparser(&self, basis: &Basis) -> Option<Basis> {
        let weight = |cell: &&Cell| length(&basis.values[cell.span.clone()]);
        let heaviest = basis.cells.iter().max_by(|a, b| weight(a).total_cmp(&weight(b)));
        let (span, mut alone) = (&heaviest.filter(|_| basis.cells.len() > 1)?.span, basis.clone());
        alone.values[..span.start].fill(0.0);
        alone.values[span.end..].fill(0.0);
        Some(alone)
    }
}
