//! The flags of the off-grid commands.

use super::{flag, group, input, number, switch};
use crate::{FitOptions, LocalizeOptions, MixtureOptions, SpectrumOptions, SysidOptions};

flags! { LocalizeOptions:
    stack: input("STACK", "A TIFF stack, or a folder of TIFF files"),
    channel: flag("channel", "N", "The channel to read, from 1, of a stack that has several"),
    pixel_size: number("pixel-size", "NM", "The side of a pixel, in nanometres [default: 100]"),
    psf_sigma: number("psf-sigma", "NM",
        "The standard deviation of the blur, in nanometres [default: from the first frames]"),
    free_width: switch("free-width",
        "Let each source have its own width, from half to twice --psf-sigma"),
    camera_offset: number("camera-offset", "COUNTS",
        "The counts of a dark pixel [default: from the noise of the first frames, or else 0]"),
    gain: number("gain", "COUNTS", "The counts for each photon [default: 1]"),
    read_noise: number("read-noise", "PHOTONS",
        "The standard deviation of the read noise, in photons [default: 0]"),
    background_scale: flag("background-scale", "PIXELS",
        "The pixels between the knots of the background; 0 keeps it flat [default: 32]"),
    min_gain: number("min-gain", "GAIN",
        "The log-likelihood that a source must gain; less where it overlaps another \
         [default: 10]"),
    full_table: switch("full-table",
        "Add each source's width, background and uncertainty to the table"),
    solver: group(),
    run: group(),
}

flags! { MixtureOptions:
    samples: input("SAMPLES", "A table with a sample on each line (- is standard input)"),
    columns: flag("columns", "COLUMN,…",
        "The coordinates, by name or by position from 1 [default: every column of numbers]")
        .value_delimiter(','),
    components: flag("components", "N",
        "Use this many components, or fewer if more gain nothing [default: chosen by BIC]"),
    min_width: number("min-width", "SIGMA",
        "The least standard deviation of a component [default: a twentieth of the samples']"),
    max_width: number("max-width", "SIGMA",
        "The greatest standard deviation of a component [default: the samples' range]"),
    diagonal: switch("diagonal", "Keep the covariances diagonal [default: full, if BIC prefers that]"),
    min_gain: number("min-gain", "GAIN",
        "The log-likelihood that a component must gain [default: BIC's]"),
    solver: group(),
    run: group(),
}

flags! { SpectrumOptions:
    samples: input("SAMPLES",
        "A table of times and values, or of values alone (- is standard input)"),
    columns: flag("columns", "TIME,VALUE[,IMAGINARY]",
        "The columns, by name or by position from 1").value_delimiter(','),
    errors: flag("errors", "COLUMN",
        "The column of each sample's standard error [default: a third column whose name says so]"),
    min_frequency: number("min-frequency", "F",
        "The least frequency, in cycles per unit of time [default: one cycle a record; 0 for \
         complex samples]"),
    max_frequency: number("max-frequency", "F",
        "The greatest frequency [default: half the sampling rate, or all of it for complex \
         samples; for irregular times, 32,000 cycles a record if that is more]"),
    trend: flag("trend", "DEGREE",
        "The degree of the trend; 0 is an offset alone [default: 1 to 3, from the data; none for \
         complex samples]"),
    no_offset: switch("no-offset", "Fit no offset and no trend"),
    no_harmonics: switch("no-harmonics", "Tie no tone to a period as its harmonic"),
    gridding: flag("gridding", "GRIDDING", "Where to look for frequencies [default: refined]"),
    min_gain: number("min-gain", "GAIN",
        "The log-likelihood that a source must gain [default: 8 + the log of the frequencies \
         searched]"),
    solver: group(),
    run: group(),
}

flags! { SysidOptions:
    record: input("RECORD",
        "A table with the input and the output at each step (- is standard input)"),
    columns: flag("columns", "INPUT,OUTPUT",
        "The columns, by name or by position from 1").value_delimiter(','),
    train: flag("train", "N",
        "Fit the first N samples, and only score the rest [default: fit them all]"),
    delay: flag("delay", "N",
        "The samples by which the output lags [default: from the record, up to 20]"),
    no_offset: switch("no-offset", "Fit no constant in the output"),
    no_feedthrough: switch("no-feedthrough",
        "Keep D at zero: an input first acts one sample after the delay"),
    noise_order: flag("noise-order", "N",
        "The greatest order of the autoregressive noise; 0 is plain least squares [default: 10]"),
    min_gain: number("min-gain", "GAIN",
        "The log-likelihood that a pair of poles must gain; half for a real one [default: BIC's]"),
    solver: group(),
    run: group(),
}

flags! { FitOptions:
    samples: input("SAMPLES",
        "A table of times and values, or of values alone (- is standard input)"),
    shape: flag("shape", "SHAPE",
        "The shape of the sources [default: the best of gaussian, lorentzian, voigt and tailing]"),
    templates: flag("templates", "FILE",
        "Waveforms at the samples' rate, one in each column; or an array of sample × channel × \
         template"),
    columns: flag("columns", "TIME,VALUE…",
        "The columns, by name or by position from 1").value_delimiter(','),
    errors: flag("errors", "COLUMN",
        "The column of each sample's standard error [default: a third column whose name says so]"),
    min_width: number("min-width", "W",
        "The least sigma or scale [default: from the samples' spacing]"),
    max_width: number("max-width", "W",
        "The greatest sigma or scale [default: a quarter of the record]"),
    min_frequency: number("min-frequency", "F",
        "The least frequency of a wave [default: one cycle a record]"),
    max_frequency: number("max-frequency", "F",
        "The greatest frequency of a wave [default: a quarter of the sampling rate]"),
    min_order: number("min-order", "ORDER", "The least order of a Bessel function [default: 0]"),
    max_order: number("max-order", "ORDER", "The greatest order of a Bessel function [default: 5]"),
    signed: switch("signed",
        "Allow amplitudes of both signs [default: the sign of peaks is chosen; triangles and \
         templates are positive]"),
    nonnegative: switch("nonnegative", "Allow no negative amplitude"),
    trend: flag("trend", "DEGREE",
        "The degree of the baseline; 0 is an offset alone [default: from the data; 0 for templates]"),
    no_offset: switch("no-offset", "Fit no offset and no trend"),
    min_gain: number("min-gain", "GAIN",
        "The log-likelihood that a source must gain [default: 8 + the log of the atoms searched]"),
    solver: group(),
    run: group(),
}
