//! Streams of bits, in which the highest bit of a byte or a number comes first.

use super::Cause;

/// The most bits that are read or written at once.
pub(super) const MOST_BITS: u32 = 56;

/// Reads zeros past the end, so that loops need to check for that only now and then.
#[derive(Clone, Copy)]
pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    /// In bits.
    pub(super) position: usize,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// The coming bits. At least the highest [`MOST_BITS`] are valid.
    #[inline]
    pub(super) fn peek(&self) -> u64 {
        let at = self.position / 8;
        let word = self.bytes.get(at..at + 8).and_then(<[u8]>::first_chunk).copied();
        u64::from_be_bytes(word.unwrap_or_else(|| padded_tail(self.bytes, at))) << (self.position % 8)
    }

    #[inline]
    pub(super) fn take(&mut self, bits: u32) -> u64 {
        let value = self.peek() >> 1 >> (63 - bits);
        self.position += bits as usize;
        value
    }

    /// The bits that are left, or an error if more have been read than there are.
    pub(super) fn remaining(&self) -> Result<usize, Cause> {
        (8 * self.bytes.len()).checked_sub(self.position).ok_or(Cause::TRUNCATED)
    }

    pub(super) fn has_only_zeros_left(&self) -> bool {
        self.peek() == 0 && self.bytes.iter().skip(self.position / 8 + 1).all(|&byte| byte == 0)
    }
}

#[cold]
fn padded_tail(bytes: &[u8], at: usize) -> [u8; 8] {
    std::array::from_fn(|index| bytes.get(at + index).copied().unwrap_or(0))
}

/// Counts but drops what does not fit. Up to eight bytes after the last bit are overwritten with zeros.
pub(super) struct BitWriter<'a> {
    dst: &'a mut [u8],
    whole_bytes: usize,
    /// Its lowest `pending_bits` begin the next byte.
    pending: u64,
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    pub(super) fn new(dst: &'a mut [u8]) -> Self {
        Self { dst, whole_bytes: 0, pending: 0, pending_bits: 0 }
    }

    /// `value` must fit in `bits`.
    #[inline]
    pub(super) fn put(&mut self, value: u64, bits: u32) {
        self.pending = self.pending << bits | value;
        self.pending_bits += bits;
        let word = (self.pending << 1 << (63 - self.pending_bits)).to_be_bytes();
        match self.dst.get_mut(self.whole_bytes..self.whole_bytes + 8) {
            Some(room) => room.copy_from_slice(&word),
            None => fill_tail(self.dst, self.whole_bytes, word),
        }
        self.whole_bytes += self.pending_bits as usize / 8;
        self.pending_bits %= 8;
    }

    /// The bytes that have been begun.
    pub(super) fn len(&self) -> usize {
        self.whole_bytes + usize::from(self.pending_bits > 0)
    }

    /// Ends the stream as HDF5's own packers do, with one to eight zeros, and returns its length.
    pub(super) fn finish_with_zeros(mut self) -> usize {
        self.put(0, 1);
        self.len()
    }
}

#[cold]
fn fill_tail(dst: &mut [u8], at: usize, word: [u8; 8]) {
    dst.iter_mut().skip(at).zip(word).for_each(|(place, byte)| *place = byte);
}

/// The number in `N` bytes.
#[inline]
pub(super) fn load<const N: usize>(bytes: [u8; N], is_big_endian: bool) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes);
    if is_big_endian { u64::from_be_bytes(word) >> (64 - 8 * N) } else { u64::from_le_bytes(word) }
}

/// The lowest `N` bytes of a number.
#[inline]
pub(super) fn store<const N: usize>(value: u64, is_big_endian: bool) -> [u8; N] {
    let word = if is_big_endian { (value << (64 - 8 * N)).to_be_bytes() } else { value.to_le_bytes() };
    std::array::from_fn(|index| word[index])
}
