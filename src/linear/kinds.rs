//! The choices of `atoms` and `loss`, from the coordinator's lists.

use cogent_coordinator::linear::{
    atoms::{
        Recipe,
        sets::{self, Built},
    },
    losses,
};

use crate::choice::{Choice, choices};

macro_rules! atoms {
    ($($file:ident { $($variant:ident $name:literal $build:ident [$($takes:literal)*] $help:literal)* })*) => {
        choices! {
            /// An atomic set.
            pub enum Atoms {
                $($(#[doc = $help] $variant = $name,)*)*
            }
        }

        impl Atoms {
            /// The options that the set takes, of those that only some sets do.
            pub(super) fn takes(self) -> &'static [&'static str] {
                match self {
                    $($(Self::$variant => &[$($takes),*],)*)*
                }
            }

            pub(super) fn build(self, recipe: Recipe) -> Built {
                let recipe = Recipe { name: self.name(), ..recipe };
                match self {
                    $($(Self::$variant => sets::$file::$build(&recipe),)*)*
                }
            }
        }
    };
}

cogent_coordinator::atomic_sets!(atoms);

macro_rules! loss_functions {
    ($($file:ident $type:ident $name:literal $help:literal)*) => {
        choices! {
            /// A loss.
            pub enum LossFunction {
                $(#[doc = $help] $type = $name,)*
            }
        }

        impl LossFunction {
            pub(super) fn build(self, recipe: &losses::Recipe) -> losses::Built {
                match self {
                    $(Self::$type => losses::$file::build(recipe),)*
                }
            }
        }
    };
}

cogent_coordinator::losses!(loss_functions);
