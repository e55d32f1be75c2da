//! Reopens a finished deflate stream, so that another can follow it. libdeflate has no call that leaves one open.
//!
//! The last block loses its final flag, and an empty stored block fills the last byte (RFC 1951, section 3.2).
//! Blocks do not record their length, so finding the last one takes reading the codes of those before it.

/// The most bytes that [`reopen`] adds.
pub(super) const GROWTH: usize = 5;

const END_OF_BLOCK: usize = 256;
const MAX_CODE_BITS: usize = 15;
const LITERAL_CODES: usize = 288;
const DISTANCE_CODES: usize = 32;
/// The order in which a block's header lists the lengths of the code for code lengths.
const LENGTH_ORDER: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// Reopens the stream in the first `len` bytes of `dst`, whose padding is zeros, and returns its new length.
/// Gives `None` if the stream is not valid or `dst` is full.
pub(super) fn reopen(dst: &mut [u8], len: usize) -> Option<usize> {
    let (last_block, end) = find_last_block(&dst[..len])?;
    dst[last_block / 8] &= !(1 << (last_block % 8));
    if end.is_multiple_of(8) {
        return Some(len);
    }
    // A stored block starts with three zero bits, which the padding may already hold.
    let empty_block = &[0, 0, 0, 0xFF, 0xFF][usize::from(len * 8 - end >= 3)..];
    dst.get_mut(len..len + empty_block.len())?.copy_from_slice(empty_block);
    Some(len + empty_block.len())
}

/// The bits at which the last block starts and ends.
fn find_last_block(stream: &[u8]) -> Option<(usize, usize)> {
    let mut bits = Bits { stream, at: 0 };
    loop {
        let (start, is_last, kind) = (bits.at, bits.take(1)? == 1, bits.take(2)?);
        if kind == 0 {
            bits.at = bits.at.next_multiple_of(8);
            let len = bits.take(16)?;
            bits.at += 16 + 8 * len;
        } else {
            let lengths = match kind {
                1 => Lengths::fixed(),
                2 => Lengths::read(&mut bits)?,
                _ => return None,
            };
            match is_last.then(|| end_from_padding(stream, &lengths)).flatten() {
                Some(end) => bits.at = end,
                None => skip_symbols(&mut bits, &lengths)?,
            }
        }
        if is_last {
            return (bits.at.div_ceil(8) == stream.len()).then_some((start, bits.at));
        }
    }
}

/// Finds the end of the last block without reading it: the stream's last set bit is that of the end-of-block code,
/// unless that code has none.
fn end_from_padding(stream: &[u8], lengths: &Lengths) -> Option<usize> {
    let (_, code, _) = codes(&lengths.literals).find(|&(symbol, code, _)| symbol == END_OF_BLOCK && code != 0)?;
    let last = stream.iter().rposition(|&byte| byte != 0)?;
    Some(last * 8 + stream[last].ilog2() as usize + 1 + code.trailing_zeros() as usize)
}

/// Moves past the end-of-block code.
fn skip_symbols(bits: &mut Bits<'_>, lengths: &Lengths) -> Option<()> {
    const MATCH: u16 = 1 << 8;
    const END: u16 = 1 << 9;
    let literals = Table::<2048>::new(&lengths.literals, |symbol, len| match symbol {
        ..END_OF_BLOCK => len,
        END_OF_BLOCK => END | len,
        265..285 => MATCH | (len + (symbol as u16 - 261) / 4),
        _ => MATCH | len,
    });
    let distances = Table::<512>::new(&lengths.distances, |symbol, len| len + (symbol as u16 / 2).saturating_sub(1));
    loop {
        let (mut word, mut used) = (bits.peek()?, 0);
        // A word holds at least 57 bits, and a symbol with its extra bits takes at most 20.
        let last = loop {
            let entry = literals.get(word)?;
            (word, used) = (word >> (entry & 63), used + usize::from(entry & 63));
            if entry >= MATCH || used > 57 - 20 {
                break entry;
            }
        };
        bits.at += used;
        if last & END != 0 {
            return Some(());
        } else if last & MATCH != 0 {
            let word = if used + MAX_CODE_BITS <= 57 { word } else { bits.peek()? };
            bits.at += usize::from(distances.get(word)?);
        }
    }
}

struct Bits<'a> {
    stream: &'a [u8],
    at: usize,
}

impl Bits<'_> {
    /// The next 57 bits or more, with zeros past the end of the stream. `None` if all are past it.
    #[inline]
    fn peek(&self) -> Option<u64> {
        let rest = self.stream.get(self.at / 8..)?;
        let word = match rest.first_chunk() {
            Some(&bytes) => u64::from_le_bytes(bytes),
            None => rest.iter().rev().map(|&byte| u64::from(byte)).reduce(|word, byte| word << 8 | byte)?,
        };
        Some(word >> (self.at % 8))
    }

    fn take(&mut self, count: usize) -> Option<usize> {
        let value = self.peek()? as usize & ((1 << count) - 1);
        self.at += count;
        Some(value)
    }
}

/// The length of each symbol's code in one block, or zero if it has none.
struct Lengths {
    literals: [u8; LITERAL_CODES],
    distances: [u8; DISTANCE_CODES],
}

impl Lengths {
    fn fixed() -> Self {
        let literals = std::array::from_fn(|symbol| match symbol {
            144..256 => 9,
            256..280 => 7,
            _ => 8,
        });
        Self { literals, distances: [5; DISTANCE_CODES] }
    }

    fn read(bits: &mut Bits<'_>) -> Option<Self> {
        let (literals, distances, listed) = (bits.take(5)? + 257, bits.take(5)? + 1, bits.take(4)? + 4);
        let mut header_code = [0; LENGTH_ORDER.len()];
        for &symbol in &LENGTH_ORDER[..listed] {
            header_code[symbol] = bits.take(3)? as u8;
        }
        let table = Table::<128>::new(&header_code, |symbol, len| (symbol as u16) << 8 | len);
        let (mut all, mut filled) = ([0; LITERAL_CODES + DISTANCE_CODES], 0_usize);
        while filled < literals + distances {
            let [symbol, len] = table.get(bits.peek()?)?.to_be_bytes();
            bits.at += usize::from(len);
            let (value, times) = match symbol {
                16 => (all[filled.checked_sub(1)?], 3 + bits.take(2)?),
                17 => (0, 3 + bits.take(3)?),
                18 => (0, 11 + bits.take(7)?),
                _ => (symbol, 1),
            };
            all.get_mut(filled..filled + times)?.fill(value);
            filled += times;
        }
        let mut lengths = Self { literals: [0; LITERAL_CODES], distances: [0; DISTANCE_CODES] };
        lengths.literals[..literals].copy_from_slice(&all[..literals]);
        lengths.distances[..distances].copy_from_slice(&all[literals..][..distances]);
        Some(lengths)
    }
}

/// Each symbol that has a code, with that code and its length. A stream holds a code from its highest bit down.
fn codes(lengths: &[u8]) -> impl Iterator<Item = (usize, u32, u8)> {
    let (mut counts, mut next) = ([0; MAX_CODE_BITS + 1], [0; MAX_CODE_BITS + 1]);
    for &len in lengths {
        counts[usize::from(len)] += 1;
    }
    for len in 1..MAX_CODE_BITS {
        next[len + 1] = (next[len] + counts[len]) << 1;
    }
    lengths.iter().enumerate().filter(|&(_, &len)| len > 0).map(move |(symbol, &len)| {
        next[usize::from(len)] += 1;
        (symbol, next[usize::from(len)] - 1, len)
    })
}

/// Gives a number that is not zero for the code at the start of a word.
struct Table<const SLOTS: usize> {
    short: [u16; SLOTS],
    /// The mask, bits and entry of each code that is too long to index `short`. A long code is a rare one.
    long: Vec<(u16, u16, u16)>,
}

impl<const SLOTS: usize> Table<SLOTS> {
    fn new(lengths: &[u8], entry: impl Fn(usize, u16) -> u16) -> Self {
        let mut table = Self { short: [0; SLOTS], long: Vec::new() };
        for (symbol, code, len) in codes(lengths) {
            let (bits, entry) = ((code as u16).reverse_bits() >> (16 - len), entry(symbol, len.into()));
            if 1 << len <= SLOTS {
                table.short[usize::from(bits)..].iter_mut().step_by(1 << len).for_each(|slot| *slot = entry);
            } else {
                table.long.push(((1 << len) - 1, bits, entry));
            }
        }
        table.long.sort_unstable();
        table
    }

    #[inline]
    fn get(&self, word: u64) -> Option<u16> {
        match self.short[word as usize % SLOTS] {
            0 => self.long.iter().find(|&&(mask, bits, _)| word as u16 & mask == bits).map(|&(.., entry)| entry),
            entry => Some(entry),
        }
    }
}
