//! The commands for sources in a continuous parameter space.

mod beam;
pub mod custom;
mod generate;
mod localize;
mod mixture;
mod samples;
mod sources;
mod spectrum;
mod sysid;
mod task;
mod waveforms;

/// What the crate's root exports.
pub(crate) mod api {
    pub use super::{
        custom,
        generate::{
            MixtureSimulation, SpectrumSimulation, SpikesSimulation, StackSimulation,
            SystemSimulation, WaveformSimulation, generate_mixture, generate_spectrum,
            generate_spikes, generate_stack, generate_system, generate_waveform,
        },
        localize::{Localization, LocalizeOptions, localize, localize_frames},
        mixture::{MixtureOptions, mixture, mixture_of},
        sources::Sources,
        spectrum::{Gridding, SpectrumOptions, spectrum, spectrum_of},
        sysid::{StateSpace, SysidOptions, sysid, sysid_of},
        waveforms::{FitOptions, Waveform, fit, fit_of},
    };
}
