//! The choice of vector instructions, made once at run time.

use std::sync::LazyLock;

use cogent_common::{Error, Result};
use pulp::Arch;

/// The environment variable that asks for narrower instructions than the processor's widest.
const VARIABLE: &str = "COGENT_SIMD";

static CHOSEN: LazyLock<Option<(&str, Arch)>> = LazyLock::new(|| {
    let asked = std::env::var(VARIABLE).unwrap_or_default();
    available().into_iter().find(|(name, _)| asked.is_empty() || asked == *name)
});

/// The instruction sets that this processor has, widest first.
pub(crate) fn available() -> Vec<(&'static str, Arch)> {
    let mut sets = Vec::new();
    #[cfg(target_arch = "x86_64")]
    {
        sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
        sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    sets.extend(pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))));
    sets.push(("scalar", Arch::Scalar));
    sets
}

/// The name of the instruction set in use. Fails if `COGENT_SIMD` names one that is not here.
pub fn name() -> Result<&'static str> {
    CHOSEN.map(|(name, _)| name).ok_or_else(|| {
        let names: Vec<&str> = available().iter().map(|set| set.0).collect();
        Error::Usage(format!("{VARIABLE} must be one of: {}", names.join(", ")))
    })
}

pub(crate) fn arch() -> Arch {
    CHOSEN.map_or(Arch::Scalar, |(_, arch)| arch)
}
