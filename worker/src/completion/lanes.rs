//! The few operations that pulp has no portable form of, each with a fallback for any target.

#[cfg(target_arch = "x86_64")]
use bytemuck::cast;
use bytemuck::cast_slice_mut;
use cogent_kernels::panel::LINE;
use pulp::Simd;

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn is<S: Simd, T: 'static>() -> bool {
    std::any::TypeId::of::<S>() == std::any::TypeId::of::<T>()
}

#[inline(always)]
pub(super) fn from_lanes<S: Simd>(simd: S, lane: impl Fn(usize) -> f32) -> S::f32s {
    let mut vector = simd.splat_f32s(0.0);
    let lanes: &mut [f32] = cast_slice_mut(std::slice::from_mut(&mut vector));
    lanes.iter_mut().enumerate().for_each(|(at, to)| *to = lane(at));
    vector
}

/// The vector whose lane `k` is the sum of the lanes of `vectors[k]`.
///
/// Summing one vector's lanes takes four shuffles and four additions. Transposing while adding
/// brings a whole group down to two shuffles and one addition for each vector.
#[inline(always)]
pub(super) fn sum_each<S: Simd>(simd: S, vectors: [S::f32s; LINE]) -> S::f32s {
    #[cfg(target_arch = "x86_64")]
    if is::<S, pulp::x86::V4>() {
        // SAFETY: a value of type `V4` exists only where AVX-512 does.
        return cast(unsafe { x86::sixteen(cast(vectors)) });
    } else if is::<S, pulp::x86::V3>() {
        // SAFETY: a value of type `V3` exists only where AVX2 does.
        return cast(unsafe { x86::eight(cast(vectors)) });
    }
    from_lanes(simd, |lane| simd.reduce_sum_f32s(vectors[lane]))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    /// One level of the transposition: `$low` and `$high` pick the two halves that are added.
    macro_rules! fold {
        ($add:ident, $shuffle:ident, $low:literal, $high:literal, $a:expr, $b:expr) => {{
            let (a, b) = ($a, $b);
            $add($shuffle::<$low>(a, b), $shuffle::<$high>(a, b))
        }};
    }

    /// Within each 128 bits, the sums of four vectors from `$at` on.
    macro_rules! four {
        ($add:ident, $shuffle:ident, $v:ident, $at:literal) => {
            fold!(
                $add,
                $shuffle,
                0x88,
                0xDD,
                fold!($add, $shuffle, 0x44, 0xEE, $v[$at], $v[$at + 1]),
                fold!($add, $shuffle, 0x44, 0xEE, $v[$at + 2], $v[$at + 3])
            )
        };
    }

    /// # Safety
    /// The processor must have AVX-512F.
    #[inline(always)]
    pub(super) unsafe fn sixteen(v: [__m512; 16]) -> __m512 {
        // SAFETY: the caller's promise.
        unsafe {
            let a = four!(_mm512_add_ps, _mm512_shuffle_ps, v, 0);
            let b = four!(_mm512_add_ps, _mm512_shuffle_ps, v, 4);
            let low = fold!(_mm512_add_ps, _mm512_shuffle_f32x4, 0x44, 0xEE, a, b);
            let c = four!(_mm512_add_ps, _mm512_shuffle_ps, v, 8);
            let d = four!(_mm512_add_ps, _mm512_shuffle_ps, v, 12);
            let high = fold!(_mm512_add_ps, _mm512_shuffle_f32x4, 0x44, 0xEE, c, d);
            fold!(_mm512_add_ps, _mm512_shuffle_f32x4, 0x88, 0xDD, low, high)
        }
    }

    /// # Safety
    /// The processor must have AVX.
    #[inline(always)]
    pub(super) unsafe fn eight(v: [__m256; 16]) -> __m256 {
        // SAFETY: the caller's promise.
        unsafe {
            let a = four!(_mm256_add_ps, _mm256_shuffle_ps, v, 0);
            let b = four!(_mm256_add_ps, _mm256_shuffle_ps, v, 4);
            fold!(_mm256_add_ps, _mm256_permute2f128_ps, 0x20, 0x31, a, b)
        }
    }
}
