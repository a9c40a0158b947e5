//! The flags of `cogent generate`.

use super::{flag, switch};
use crate::{
    DemixSimulation, LinearSimulation, MixtureSimulation, RatingsSimulation, SpectrumSimulation,
    SpikesSimulation, StackSimulation, SystemSimulation, TensorSimulation, WaveformSimulation,
};

flags! { SystemSimulation:
    out: flag("out", "DIR", "The folder for record.csv and truth.csv"),
    sources: flag("sources", "N", "Damped pairs of poles [default: 2]"),
    samples: flag("samples", "N", "Samples [default: 1000]"),
    noise: flag("noise", "SIGMA",
        "The standard deviation of the noise, beside an output of about 1 [default: 0.02]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { MixtureSimulation:
    out: flag("out", "DIR", "The folder for samples.csv and truth.csv"),
    sources: flag("sources", "N", "Equally likely components, about 5 apart [default: 3]"),
    samples: flag("samples", "N", "Samples [default: 1000]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { SpectrumSimulation:
    out: flag("out", "DIR", "The folder for samples.csv and truth.csv"),
    sources: flag("sources", "N",
        "Frequencies, uniform on [0, 1), with amplitudes uniform on (0, 1] [default: 10]"),
    length: flag("length", "N", "The times 0, 1, … that samples are drawn from [default: 1000]"),
    samples: flag("samples", "N", "Samples [default: three tenths of the length]"),
    noise: flag("noise", "SIGMA",
        "The standard deviation of the noise in each part [default: 0.01]"),
    real: switch("real", "Real samples, with frequencies on [0, 0.5)"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { WaveformSimulation:
    out: flag("out", "DIR", "The folder for samples.csv and truth.csv"),
    shape: flag("shape", "SHAPE", "The shape of the sources").default_value("gaussian"),
    sources: flag("sources", "N", "Sources [default: 3]"),
    samples: flag("samples", "N", "Samples, at random times from 0 to 100 [default: 500]"),
    noise: flag("noise", "SIGMA", "The standard deviation of the noise [default: 0.01]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { SpikesSimulation:
    out: flag("out", "DIR", "The folder for samples.csv, templates.csv and truth.csv"),
    samples: flag("samples", "N", "Samples [default: 20000]"),
    spikes: flag("spikes", "N",
        "Spikes of three neurons, at random times [default: one for every 200 samples]"),
    noise: flag("noise", "SIGMA",
        "The standard deviation of the noise, beside peaks of about 1 [default: 0.02]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { StackSimulation:
    out: flag("out", "DIR", "The folder for stack.tif and truth.csv"),
    frames: flag("frames", "N", "Frames [default: 12000]"),
    rows: flag("rows", "N", "Rows of pixels [default: 64]"),
    cols: flag("cols", "N", "Columns of pixels [default: as many as rows]"),
    density: flag("density", "N", "The mean number of sources in 64 × 64 pixels [default: 6.75]"),
    photons: flag("photons", "N",
        "The median photons of a source, about which they are log-normal [default: 2000]"),
    background: flag("background", "N",
        "The mean photons of background in a pixel, which slopes across the frame [default: 50]"),
    psf_sigma: flag("psf-sigma", "NM",
        "The standard deviation of the blur, in nanometres [default: 110]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { DemixSimulation:
    out: flag("out", "DIR", "The folder for the mixture and its true parts"),
    mixture: flag("mixture", "MIXTURE", "The two structures").default_value("sparse-low-rank"),
    size: flag("size", "N",
        "The side of the matrix, or the length of the signal [default: 50, or 1000]"),
    grid: flag("grid", "PxQ", "The shape of the grid [default: 5x10]"),
    active: flag("active", "N",
        "The rank, the number of cosines or the number of groups [default: 4, 20 or 5]"),
    spikes: flag("spikes", "N",
        "Entries of the sparse part [default: 4% of a matrix, 2% of a signal]"),
    rows: flag("rows", "N", "Observe the mixture through a normal operator with this many rows"),
    missing: flag("missing", "SHARE", "The share of the observations that is missing [default: 0]"),
    noise: flag("noise", "SIGMA", "The standard deviation of the noise [default: 0]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { LinearSimulation:
    out: flag("out", "DIR", "The folder for the operator, y and the truth"),
    atoms: flag("atoms", "ATOMS", "The structure of the truth [default: l1]"),
    basis: flag("basis", "BASIS", "The truth has that structure in this basis"),
    rows: flag("rows", "N", "Observations [default: from the columns]"),
    cols: flag("cols", "N", "Unknowns [default: from the kind of atoms]"),
    active: flag("active", "N", "Atoms in the truth: coefficients, groups, clusters or its rank"),
    groups: flag("groups", "M",
        "The number of groups, in place of --cols [default: 100]").conflicts_with("cols"),
    group_size: flag("group-size", "N", "Features in each group [default: 50]"),
    overlap: flag("overlap", "N",
        "Features that each group shares with the next [default: three fifths]"),
    tasks: flag("tasks", "N", "For multi-task, the columns of y [default: 5]"),
    shape: flag("shape", "ROWSxCOLUMNS",
        "For nuclear, the shape of the truth [default: 20x30]").conflicts_with("cols"),
    noise: flag("noise", "SIGMA",
        "The standard deviation of the noise [default: 0.05, or 0.1 for groups]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { TensorSimulation:
    out: flag("out", "DIR", "The folder for the entries and the truth"),
    size: flag("size", "N", "The length of each mode [default: 50]"),
    order: flag("order", "N", "The number of modes [default: 3]"),
    rank: flag("rank", "N",
        "The rank of the truth, whose weights are uniform from 1 to 2 [default: 3]"),
    symmetric: switch("symmetric",
        "One orthonormal factor, in place of a normal one for each mode"),
    observed: flag("observed", "SHARE", "The chance that an entry is observed [default: 0.1]"),
    noise: flag("noise", "SIGMA", "The standard deviation of the noise [default: 0]"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}

flags! { RatingsSimulation:
    out: flag("out", "DIR", "The folder for the training file, the test file and the truth"),
    preset: flag("preset", "PRESET", "The family of data").default_value("small"),
    rows: flag("rows", "N",
        "Rows (users); the number of ratings follows unless --ratings is given"),
    cols: flag("cols", "N", "Columns (items)"),
    ratings: flag("ratings", "N", "About this many training ratings"),
    rank: flag("rank", "N", "The rank of the truth"),
    decay: flag("decay", "POWER", "The variance of the truth's component k falls as k^-POWER"),
    noise: flag("noise", "SIGMA", "The standard deviation of the noise, before rounding"),
    plain: switch("plain",
        "Write train.txt and test.txt, with spaces and no header, instead of CSV"),
    seed: flag("seed", "N", "The seed of all random numbers").default_value("0"),
}
