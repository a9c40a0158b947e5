//! Horizontal sums of many vectors at once.
//!
//! Summing one vector's lanes takes four shuffles and four additions. Transposing while adding
//! brings a whole group down to two shuffles and one addition for each vector, and leaves the
//! sums side by side, ready for the next vector operation.

use pulp::Simd;

use super::kernels::LINE;

/// The vector whose lane `k` is the sum of the lanes of `vectors[k]`.
#[inline(always)]
pub(super) fn sum_each<S: Simd>(simd: S, vectors: &[S::f32s; LINE]) -> S::f32s {
    #[cfg(target_arch = "x86_64")]
    {
        use std::any::TypeId;

        use bytemuck::{bytes_of, cast_slice, pod_read_unaligned};
        if TypeId::of::<S>() == TypeId::of::<pulp::x86::V4>() {
            // SAFETY: a value of type `V4` exists only where AVX-512 does.
            return pod_read_unaligned(bytes_of(&unsafe { x86::sixteen(cast_slice(vectors)) }));
        }
        if TypeId::of::<S>() == TypeId::of::<pulp::x86::V3>() {
            // SAFETY: a value of type `V3` exists only where AVX2 does.
            return pod_read_unaligned(bytes_of(&unsafe { x86::eight(cast_slice(vectors)) }));
        }
    }
    let mut sums = simd.splat_f32s(0.0);
    let lanes: &mut [f32] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut sums));
    for (lane, &vector) in lanes.iter_mut().zip(vectors) {
        *lane = simd.reduce_sum_f32s(vector);
    }
    sums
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
    pub(super) unsafe fn sixteen(v: &[__m512]) -> __m512 {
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
    pub(super) unsafe fn eight(v: &[__m256]) -> __m256 {
        // SAFETY: the caller's promise.
        unsafe {
            let a = four!(_mm256_add_ps, _mm256_shuffle_ps, v, 0);
            let b = four!(_mm256_add_ps, _mm256_shuffle_ps, v, 4);
            fold!(_mm256_add_ps, _mm256_permute2f128_ps, 0x20, 0x31, a, b)
        }
    }
}
