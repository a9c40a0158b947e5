//! The atomic sets, a file each, and the list that makes them choices of `--atoms`.

use cogent_common::{Error, Result};
use cogent_formats::groups::Group;

use super::StructuredSet;

/// Hands `$then` the list of sets. Each has its file, its name in Rust and in the option, the function
/// that builds it from a [`Recipe`], the options that it takes, and its line of help.
#[macro_export]
macro_rules! atomic_sets {
    ($then:ident) => {
        $then! {
            singles {
                L1 "l1" l1 [] "Few coefficients: the lasso"
                Nonneg "nonneg" nonneg [] "Few coefficients, none negative"
            }
            groups {
                Group "group" group ["groups" "group-weights"] "Few groups, which may overlap"
                GroupLinf "group-linf" linf ["groups" "group-weights"] "Few groups, with equal magnitudes in each"
            }
            sparse_group { SparseGroup "sparse-group" build ["groups" "group-weights" "l1-share"] "Few groups, and few coefficients in each" }
            multi_task { MultiTask "multi-task" build [] "Few features, shared by all the columns of y" }
            graph {
                Graph "graph" paths ["groups" "group-weights" "path-length"] "Few edges or paths of a graph"
                GraphLinf "graph-linf" linf ["groups" "group-weights" "path-length"] "Few edges or paths, with equal magnitudes in each"
                Hierarchy "hierarchy" hierarchy ["groups" "group-weights"] "A feature only with its ancestors"
            }
            sorted {
                Oscar "oscar" oscar ["oscar-c"] "Few clusters of coefficients of equal magnitude"
                Owl "owl" owl ["owl-weights"] "The sorted l1 norm with the weights of --owl-weights"
            }
            nuclear { Nuclear "nuclear" build [] "A matrix of low rank" }
            dictionary { Dictionary "dictionary" build [] "Few columns of --dictionary" }
            trees {}
            oracle {}
        }
    };
}

macro_rules! declare {
    ($($file:ident { $($set:tt)* })*) => {
        $(pub mod $file;)*
    };
}

atomic_sets!(declare);

/// What a set's function returns.
pub type Built = Result<Box<dyn StructuredSet>>;

/// All that a set may be built from.
#[derive(Default)]
pub struct Recipe<'a> {
    /// The set's name, for messages.
    pub name: &'a str,
    /// θ has this many coefficients for each task, one task after another.
    pub count: usize,
    pub tasks: usize,
    /// The rows and columns of x, if it is a matrix.
    pub shape: Option<(usize, usize)>,
    /// The coefficients' names, if they have any.
    pub names: Option<&'a [String]>,
    /// Groups, or the edges of a graph.
    pub groups: Option<&'a [Group]>,
    /// What multiplies the norm of a group of a given size, if anything does.
    pub group_weight: Option<fn(f64) -> f64>,
    pub l1_share: Option<f64>,
    pub path_length: Option<usize>,
    pub oscar_c: Option<f64>,
    pub owl_weights: Option<&'a [f64]>,
    pub has_dictionary: bool,
    /// The features that need no atom.
    pub unpenalized: &'a [u32],
}

impl Recipe<'_> {
    /// The length of θ.
    pub fn size(&self) -> usize {
        self.count * self.tasks
    }

    fn name_of(&self, coefficient: usize) -> String {
        self.names.map_or_else(|| coefficient.to_string(), |names| names[coefficient].clone())
    }

    fn given_groups(&self) -> Result<&[Group]> {
        self.groups.ok_or_else(|| Error::Usage(format!("--atoms {} needs --groups", self.name)))
    }
}
