//! Transposition in 256-bit vectors. Its safe twin is `portable`.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{join_with, portable::BIT_EXCHANGES, split_with};

/// Proof that the processor has AVX2, BMI1, BMI2, LZCNT and POPCNT.
#[derive(Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    #[inline]
    pub(super) fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }

    pub(super) fn split(self, digits: &[u32], shift: u32, planes: [&mut [u64]; 8]) {
        // SAFETY: `split` needs only AVX2, and `self` exists only if `detect` found it.
        unsafe { split(digits, shift, planes) }
    }

    pub(super) fn join(self, planes: [&[u64]; 8], shift: u32, digits: &mut [u32]) {
        // SAFETY: `join` needs only AVX2, and `self` exists only if `detect` found it.
        unsafe { join(planes, shift, digits) }
    }

    #[inline]
    pub(super) fn run<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: `run` needs only the five features, and `self` exists only if `detect` found them.
        unsafe { run(work) }
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[target_feature(enable = "avx2")]
fn split(digits: &[u32], shift: u32, planes: [&mut [u64]; 8]) {
    split_with(|tile| split_tile(tile, shift), digits, planes);
}

#[target_feature(enable = "avx2")]
fn join(planes: [&[u64]; 8], shift: u32, digits: &mut [u32]) {
    join_with(|words| join_tile(words), planes, shift, digits);
}

#[inline]
#[target_feature(enable = "avx2")]
fn split_tile(digits: &[u32; 64], shift: u32) -> [u64; 8] {
    let vectors: [__m256i; 8] = cast(*digits);
    let byte_of = |index: usize| {
        _mm256_and_si256(_mm256_srl_epi32(vectors[index], _mm_cvtsi32_si128(shift as i32)), _mm256_set1_epi32(0xFF))
    };
    let narrow = |first: usize| {
        let low = _mm256_packus_epi32(byte_of(first), byte_of(first + 1));
        let high = _mm256_packus_epi32(byte_of(first + 2), byte_of(first + 3));
        // Packing works within 128-bit lanes, which interleaves the rows in fours.
        _mm256_permutevar8x32_epi32(_mm256_packus_epi16(low, high), _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))
    };
    let (mut low, mut high) = (narrow(0), narrow(4));
    let mut planes = [0; 8];
    for plane in planes.iter_mut().rev() {
        *plane = u64::from(_mm256_movemask_epi8(low) as u32) | u64::from(_mm256_movemask_epi8(high) as u32) << 32;
        (low, high) = (_mm256_add_epi8(low, low), _mm256_add_epi8(high, high));
    }
    planes
}

#[inline]
#[target_feature(enable = "avx2")]
fn join_tile(planes: [u64; 8]) -> [u8; 64] {
    let pair = |first: usize| {
        _mm_unpacklo_epi8(_mm_cvtsi64_si128(planes[first] as i64), _mm_cvtsi64_si128(planes[first + 1] as i64))
    };
    let (a, b, c, d) = (pair(0), pair(2), pair(4), pair(6));
    // Each 64-bit lane gets the same eight rows of all eight planes.
    let octets = |low, high| _mm256_set_m128i(_mm_unpackhi_epi32(low, high), _mm_unpacklo_epi32(low, high));
    cast([
        transpose_bits(octets(_mm_unpacklo_epi16(a, b), _mm_unpacklo_epi16(c, d))),
        transpose_bits(octets(_mm_unpackhi_epi16(a, b), _mm_unpackhi_epi16(c, d))),
    ])
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose_bits(mut words: __m256i) -> __m256i {
    for (mask, distance) in BIT_EXCHANGES {
        let (mask, distance) = (_mm256_set1_epi64x(mask as i64), _mm_cvtsi32_si128(distance));
        let differing = _mm256_and_si256(_mm256_xor_si256(words, _mm256_srl_epi64(words, distance)), mask);
        words = _mm256_xor_si256(_mm256_xor_si256(words, differing), _mm256_sll_epi64(differing, distance));
    }
    words
}
