//! Fletcher32 (filter 3): the chunk, then its checksum in four little-endian bytes.

use super::{Cause, Filter, Team, Wanted};

const SUM_BYTES: usize = 4;

#[derive(Debug)]
struct Fletcher32;

#[expect(clippy::unnecessary_wraps, reason = "all filters are built through one signature")]
pub(super) fn build(_params: &[u32]) -> Option<Box<dyn Filter>> {
    Some(Box::new(Fletcher32))
}

impl Filter for Fletcher32 {
    fn max_encoded(&self, len: usize) -> usize {
        len + SUM_BYTES
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, _: &mut Team<'_>) -> Result<usize, Cause> {
        let data = strip_sum(src, true)?;
        dst.get_mut(..data.len()).ok_or(Cause::Oversized)?.copy_from_slice(data);
        Ok(data.len())
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], _: &mut Team<'_>) -> Result<usize, Cause> {
        dst[..src.len()].copy_from_slice(src);
        dst[src.len()..][..SUM_BYTES].copy_from_slice(&checksum(src).to_le_bytes());
        Ok(src.len() + SUM_BYTES)
    }

    fn decode_in_place(&self, src: &[u8], verify_checksums: bool) -> Result<Option<usize>, Cause> {
        strip_sum(src, verify_checksums).map(|data| Some(data.len()))
    }
}

fn strip_sum(src: &[u8], verify: bool) -> Result<&[u8], Cause> {
    let (data, &stored) = src.split_last_chunk::<SUM_BYTES>().ok_or(Cause::TRUNCATED)?;
    if verify {
        // Early releases of HDF5 summed in the machine's byte order, which swaps the bytes of each half.
        let [a, b, c, d] = checksum(data).to_le_bytes();
        if stored != [a, b, c, d] && stored != [b, a, d, c] {
            return Err(Cause::Checksum);
        }
    }
    Ok(data)
}

#[allow(unsafe_code)]
pub(super) fn checksum(data: &[u8]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(data: &[u8]) -> u32 {
            portable_checksum(data)
        }
        // SAFETY: the CPU has AVX2.
        return unsafe { with_avx2(data) };
    }
    portable_checksum(data)
}

/// Sums big-endian words; an odd last byte is the high half of one.
// Inlined so that it is compiled again with the CPU features of its caller.
#[inline(always)]
pub(super) fn portable_checksum(data: &[u8]) -> u32 {
    /// Words summed side by side.
    const LANES: usize = 32;
    /// Few enough rows that a lane's second sum fits 32 bits.
    const ROWS: usize = 256;

    // Swapping a word's bytes multiplies it by 256 modulo 65535, so we sum little-endian words and swap at the end.
    let (mut first, mut second) = (0, 0);
    let (rows, rest) = data.as_chunks::<{ 2 * LANES }>();
    for batch in rows.chunks(ROWS) {
        let (mut firsts, mut seconds) = ([0_u32; LANES], [0_u32; LANES]);
        for row in batch {
            for lane in 0..LANES {
                firsts[lane] += u32::from(u16::from_le_bytes([row[2 * lane], row[2 * lane + 1]]));
                seconds[lane] += firsts[lane];
            }
        }
        // The second sum counts each word once for itself and once for each word after it.
        second += first * (batch.len() * LANES) as u64;
        for lane in 0..LANES {
            first += u64::from(firsts[lane]);
            second += u64::from(seconds[lane]) * LANES as u64 - u64::from(firsts[lane]) * lane as u64;
        }
        (first, second) = (reduce(first), reduce(second));
    }
    for word in rest.chunks(2) {
        first += u64::from(u16::from_le_bytes([word[0], word.get(1).copied().unwrap_or(0)]));
        second += first;
    }
    let half = |sum| u32::from((reduce(sum) as u16).swap_bytes());
    half(second) << 16 | half(first)
}

/// Reduces modulo 65535 as end-around carries do: only zero gives zero.
fn reduce(sum: u64) -> u64 {
    sum.checked_sub(1).map_or(0, |less| less % 0xFFFF + 1)
}
