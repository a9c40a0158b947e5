//! From the options to an atomic set.

use std::sync::Arc;

use cogent_common::{Error, Result, require};
use cogent_coordinator::linear::atoms::{Recipe, Set, Synthesis, graphs::wavelet_tree, sets};
use cogent_formats::groups::Group;

use super::{
    data::LinearData,
    kinds::Atoms,
    options::{GroupWeights, SolveOptions},
};
use crate::{Basis, Shape, choice::Choice};

impl Basis {
    /// The basis of a signal with `size` values, which is an image if it has a shape.
    pub(crate) fn synthesis(self, size: usize, shape: Option<Shape>) -> Synthesis {
        let Shape(rows, cols) = shape.unwrap_or(Shape(1, size));
        match self {
            Self::Dct => Synthesis::cosine([rows, cols]),
            Self::Haar => Synthesis::haar([rows, cols]),
        }
    }
}

impl GroupWeights {
    /// What multiplies the norm of a group of a given size.
    pub(super) fn of_size(self) -> fn(f64) -> f64 {
        match self {
            Self::One => |_| 1.0,
            Self::SqrtSize => f64::sqrt,
            Self::Size => |size| size,
        }
    }
}

impl SolveOptions {
    /// A group for each column of a table, where a category has several indicators and the set may
    /// keep them together.
    fn columns_as_groups(&self, data: &LinearData) -> Option<Vec<Group>> {
        let is_other = self.oscar_c.is_some()
            || data.owl_weights.is_some()
            || data.dictionary.is_some()
            || self.basis.is_some()
            || data.atoms.is_some()
            || data.groups.is_some();
        let is_grouped =
            self.atoms.map_or(data.categories.iter().any(|own| own.features().len() > 1), |kind| {
                !data.categories.is_empty()
                    && matches!(kind, Atoms::Group | Atoms::GroupLinf | Atoms::SparseGroup)
            });
        let names = data.names.as_ref().filter(|_| is_grouped && !is_other)?;
        let group =
            |at: usize| match data.categories.iter().find(|own| own.features().contains(&at)) {
                Some(category) => {
                    (at == category.start).then(|| Group::new(&category.name, category.features()))
                }
                None => Some(Group::new(&names[at], [at])),
            };
        Some((0..names.len()).filter_map(group).collect())
    }

    /// The atomic set that is named, or that the other options imply; none if the data has its own.
    fn kind(&self, data: &LinearData, has_categories: bool) -> Result<Option<Atoms>> {
        let options = [
            (data.groups.is_some() || has_categories, "groups"),
            (data.owl_weights.is_some(), "owl-weights"),
            (self.oscar_c.is_some(), "oscar-c"),
            (self.l1_share.is_some(), "l1-share"),
            (self.path_length.is_some(), "path-length"),
            (self.group_weights.is_some(), "group-weights"),
        ];
        let given = Vec::from_iter(options.into_iter().filter_map(|(is, name)| is.then_some(name)));
        if data.atoms.is_some() {
            let clash = self.atoms.map(|_| "atoms").or(data.start.as_ref().map(|_| "start"));
            return clash.or(given.first().copied()).map_or(Ok(None), |name| {
                Err(Error::Usage(format!("--{name} does not go with an atomic set of your own")))
            });
        }
        let taking =
            |name| Atoms::ALL.iter().copied().filter(move |kind| kind.takes().contains(name));
        let kind = self.atoms.or(given.first().and_then(|name| taking(name).next()));
        let kind =
            kind.unwrap_or(if data.dictionary.is_some() { Atoms::Dictionary } else { Atoms::L1 });
        given.iter().find(|name| !kind.takes().contains(name)).map_or(Ok(Some(kind)), |name| {
            let kinds = Vec::from_iter(taking(name).map(Atoms::name)).join(" or ");
            Err(Error::Usage(format!("--{name} needs --atoms {kinds}")))
        })
    }

    fn synthesis(&self, data: &LinearData) -> Result<(Option<Synthesis>, usize)> {
        let cols = data.operator.shape().1;
        if let Some(Shape(rows, width)) = self.shape {
            let fits = rows.checked_mul(width) == Some(cols);
            require!(fits, "--shape {rows}x{width} does not fit the operator's {cols} columns");
            require!(data.targets.ncols() == 1, "--shape needs y to be a vector");
        }
        let mapped = usize::from(self.basis.is_some()) + usize::from(data.dictionary.is_some());
        require!(
            mapped + usize::from(self.standardize) <= 1,
            "give only one of --basis, --dictionary and --standardize"
        );
        require!(
            self.unpenalized.is_empty() || mapped == 0 && self.shape.is_none(),
            "--unpenalized goes with none of --basis, --dictionary and --shape"
        );
        let Some(atoms) = &data.dictionary else {
            return Ok((self.basis.map(|basis| basis.synthesis(cols, self.shape)), cols));
        };
        let (rows, count) = atoms.dim();
        require!(
            rows == cols && count > 0,
            "the dictionary is {rows} × {count}, and needs a row for each of the operator's {cols} columns"
        );
        require!(
            atoms.iter().all(|x| x.is_finite()),
            "the dictionary has a missing or infinite value"
        );
        require!(data.start.is_none(), "--dictionary does not go with --start");
        Ok((Some(Synthesis::dictionary(Arc::new(atoms.as_standard_layout().into_owned()))), count))
    }

    /// The atomic set, and its name.
    pub(super) fn atomic_set(
        &self,
        data: &LinearData,
        unpenalized: &[u32],
    ) -> Result<(Set, &'static str)> {
        let columns = self.columns_as_groups(data);
        let (kind, tasks) = (self.kind(data, columns.is_some())?, data.targets.ncols());
        let (synthesis, count) = self.synthesis(data)?;
        let wavelets =
            self.basis == Some(Basis::Haar) && self.shape.is_none() && count.is_power_of_two();
        let tree = wavelets.then(|| wavelet_tree(count));
        let recipe = Recipe {
            count,
            tasks,
            shape: self.shape.map(|Shape(rows, cols)| (rows, cols)),
            names: data.names.as_deref().filter(|_| synthesis.is_none()),
            groups: data.groups.as_deref().or(columns.as_deref()).or(tree.as_deref()),
            unpenalized,
            group_weight: self.group_weights.map(GroupWeights::of_size),
            l1_share: self.l1_share,
            path_length: self.path_length,
            oscar_c: self.oscar_c,
            owl_weights: data.owl_weights.as_deref(),
            has_dictionary: data.dictionary.is_some(),
            ..Recipe::default()
        };
        let size = recipe.size();
        let atoms = match &data.atoms {
            Some(own) => sets::oracle::spanned(own.0.clone(), size)?,
            None => kind.unwrap_or(Atoms::L1).build(recipe)?,
        };
        Ok((Set { atoms, synthesis, size }, kind.map_or("custom", Atoms::name)))
    }
}
