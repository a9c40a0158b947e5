//! Random numbers that depend on the seed and on their use alone, never on who draws them.

use ndarray::Array2;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

/// A generator whose output is the same on every machine.
pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;

/// Scrambles two numbers into one, with SplitMix64's finaliser.
#[inline]
pub fn mix(seed: u64, value: u64) -> u64 {
    let mut z = seed.wrapping_add(value.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15));
    z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

/// The generator for one use of `seed`, such as a shard, a row or an iteration.
pub fn stream(seed: u64, purpose: u64) -> Generator {
    Generator::seed_from_u64(mix(seed, purpose))
}

/// A draw from N(0, 1).
pub fn normal(generator: &mut Generator) -> f64 {
    generator.sample(StandardNormal)
}

/// A matrix of independent draws from N(0, 1).
pub fn normal_matrix(generator: &mut Generator, rows: usize, cols: usize) -> Array2<f64> {
    Array2::from_shape_simple_fn((rows, cols), || normal(generator))
}

/// A number that no other call or process is likely to get. For names and secrets, never for models.
pub fn unique() -> u64 {
    use std::hash::BuildHasher;
    // The standard library keys each of these from the operating system's randomness.
    std::collections::hash_map::RandomState::new().hash_one(0)
}
