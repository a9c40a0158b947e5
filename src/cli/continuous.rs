//! The command lines of sources in a continuous parameter space.

use super::{LogOptions, Solving};
use crate::{
    FitOptions, LocalizeOptions, MixtureOptions, MixtureSimulation, SpectrumOptions,
    SpectrumSimulation, SpikesSimulation, StackSimulation, SysidOptions, SystemSimulation,
    WaveformSimulation,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Find the frequencies of a signal, off any grid
    #[command(after_help = "Example:\n  cogent spectrum co2.csv --columns date,co2 --out cycles")]
    Spectrum(Solving<SpectrumOptions>),
    /// Fit peaks or other waveforms to a signal, or sort spikes
    #[command(after_help = "Example:\n  cogent fit trace.csv --shape ricker --out wavelets")]
    Fit(Solving<FitOptions>),
    /// Find the points of light in a microscope's frames
    #[command(
        after_help = "Example:\n  cogent localize stack.tif --pixel-size 100 --camera-offset 100 --out sources"
    )]
    Localize(Solving<LocalizeOptions>),
    /// Identify a linear system from its input and output
    #[command(after_help = "Example:\n  cogent sysid dryer.dat --train 300 --out system")]
    Sysid(Solving<SysidOptions>),
    /// Fit a mixture of Gaussians by maximum likelihood
    #[command(after_help = "Example:\n  cogent mixture velocities.csv --out components")]
    Mixture(Solving<MixtureOptions>),
}

impl Command {
    pub(super) fn execute(self, log: &LogOptions) -> anyhow::Result<u8> {
        match self {
            Self::Spectrum(it) => it.execute(log, |o| &mut o.run, |o| Ok(crate::spectrum(o)?.1)),
            Self::Fit(it) => it.execute(log, |o| &mut o.run, |o| Ok(crate::fit(o)?.1)),
            Self::Localize(it) => it.execute(log, |o| &mut o.run, |o| Ok(crate::localize(o)?.1)),
            Self::Sysid(it) => it.execute(log, |o| &mut o.run, |o| Ok(crate::sysid(o)?.1)),
            Self::Mixture(it) => it.execute(log, |o| &mut o.run, |o| Ok(crate::mixture(o)?.1)),
        }
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Generate {
    /// Samples of a few sinusoids
    #[command(after_help = "Example:\n  cogent generate spectrum --seed 1 --out tones")]
    Spectrum(SpectrumSimulation),
    /// Samples of a few waveforms of one shape
    #[command(after_help = "Example:\n  cogent generate waveform --shape sawtooth --out saws")]
    Waveform(WaveformSimulation),
    /// A recording of spikes, with their templates
    #[command(after_help = "Example:\n  cogent generate spikes --out neurons")]
    Spikes(SpikesSimulation),
    /// A microscope's frames of blinking sources
    #[command(after_help = "Example:\n  cogent generate stack --frames 1000 --out filaments")]
    Stack(StackSimulation),
    /// The input and output of a linear system
    #[command(after_help = "Example:\n  cogent generate system --sources 3 --out plant")]
    System(SystemSimulation),
    /// Draws from a mixture of Gaussians
    #[command(after_help = "Example:\n  cogent generate mixture --sources 4 --out draws")]
    Mixture(MixtureSimulation),
}

impl Generate {
    pub(super) fn execute(self) -> crate::Result<()> {
        match self {
            Self::Spectrum(asked) => crate::generate_spectrum(&asked),
            Self::Waveform(asked) => crate::generate_waveform(&asked),
            Self::Spikes(asked) => crate::generate_spikes(&asked),
            Self::Stack(asked) => crate::generate_stack(&asked),
            Self::System(asked) => crate::generate_system(&asked),
            Self::Mixture(asked) => crate::generate_mixture(&asked),
        }
    }
}
