//! The commands for sources in a continuous parameter space.

pub mod custom;
mod job;
mod localize;
mod mixture;
mod samples;
pub(crate) mod sources;
mod spectrum;
mod sysid;
mod waveforms;

/// What the crate's root exports.
pub(crate) mod api {
    pub use cogent_coordinator::continuous::localize::Localization;

    pub use super::{
        custom,
        localize::{LocalizeOptions, localize, localize_frames},
        mixture::{MixtureOptions, mixture, mixture_of},
        sources::Sources,
        spectrum::{Gridding, SpectrumOptions, spectrum, spectrum_of},
        sysid::{StateSpace, SysidOptions, sysid, sysid_of},
        waveforms::{FitOptions, Waveform, fit, fit_of},
    };
}
