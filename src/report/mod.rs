//! What a run shows to people. Every command lists its figures, and the feature `reports` draws them.

#[cfg(feature = "reports")]
mod bars;
pub(crate) mod completion;
#[cfg_attr(not(feature = "reports"), expect(dead_code))]
pub(crate) mod figure;
#[cfg(feature = "reports")]
mod image;
#[cfg(feature = "reports")]
mod page;
#[cfg(feature = "reports")]
mod plot;
#[cfg(feature = "reports")]
mod text;
#[cfg(feature = "reports")]
mod trace;
#[cfg(feature = "reports")]
mod verdict;

#[cfg(feature = "reports")]
pub(crate) use self::page::write;
