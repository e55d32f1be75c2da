//! Where the significant bits of an element are, from the description of its type.

use crate::filter::bits::MOST_BITS;

const NUMBER: usize = 1;
const ARRAY: usize = 2;
const COMPOUND: usize = 3;
const OTHER: usize = 4;

/// Bounds the memory that a description can ask for.
const MOST_FIELDS: usize = 1 << 16;
const FIELD_BYTES: usize = MOST_BITS as usize / 8;

/// Some bits of a number. Each of its bytes holds at least one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Field {
    at: usize,
    len: usize,
    pub(super) is_big_endian: bool,
    /// The unused bits of its lowest byte.
    shift: u32,
    pub(super) bits: u32,
}

impl Field {
    pub(super) fn mask(self) -> u64 {
        (1 << self.bits) - 1
    }

    /// The bits below this field, if an element of `size` bytes is read as one number.
    pub(super) fn shift_within(self, size: usize) -> u32 {
        self.shift + 8 * if self.is_big_endian { size - self.at - self.len } else { self.at } as u32
    }

    pub(super) fn get(self, element: &[u8]) -> u64 {
        let (bytes, push) = (element[self.at..][..self.len].iter(), |word, &byte| word << 8 | u64::from(byte));
        let word = if self.is_big_endian { bytes.fold(0, push) } else { bytes.rfold(0, push) };
        word >> self.shift & self.mask()
    }

    pub(super) fn set(self, element: &mut [u8], value: u64) {
        let word = value << self.shift;
        let word = if self.is_big_endian { word.swap_bytes() >> (64 - 8 * self.len) } else { word };
        for (index, byte) in element[self.at..][..self.len].iter_mut().enumerate() {
            *byte = (word >> (8 * index)) as u8;
        }
    }
}

/// The pattern that repeats along a chunk: an element, or that of an array type.
#[derive(Debug)]
pub(super) struct Layout {
    pub(super) size: usize,
    /// In the order in which they are stored.
    pub(super) fields: Vec<Field>,
}

impl Layout {
    pub(super) fn parse(description: &[u32]) -> Option<Self> {
        let mut parser = Parser { rest: description, has_lost_place: false };
        let (layout, _) = parser.pattern().filter(|_| description[0] as usize != OTHER)?;
        Some(layout)
    }

    fn append(&mut self, part: &Self, count: usize, at: usize) -> Option<()> {
        if self.fields.len() + count * part.fields.len() > MOST_FIELDS {
            return None;
        }
        for start in (0..count).map(|index| at + index * part.size) {
            self.fields.extend(part.fields.iter().map(|field| Field { at: start + field.at, ..*field }));
        }
        Some(())
    }

    fn number(size: usize, is_big_endian: bool, precision: usize, offset: usize) -> Option<Self> {
        if precision == 0 || precision + offset > 8 * size || precision / 8 / FIELD_BYTES > MOST_FIELDS {
            return None;
        }
        let (mut fields, mut top) = (Vec::new(), offset + precision);
        while top > offset {
            let end = top.div_ceil(8);
            let bottom = offset.max(8 * end.saturating_sub(FIELD_BYTES));
            let at = if is_big_endian { size - end } else { bottom / 8 };
            let (shift, bits) = (bottom as u32 % 8, (top - bottom) as u32);
            fields.push(Field { at, len: end - bottom / 8, is_big_endian, shift, bits });
            top = bottom;
        }
        Some(Self { size, fields })
    }
}

struct Parser<'a> {
    rest: &'a [u32],
    /// After an array of arrays or of compounds, HDF5 looks for the next member in the wrong place.
    has_lost_place: bool,
}

impl Parser<'_> {
    fn next(&mut self) -> Option<usize> {
        self.rest.split_off_first().map(|&value| value as usize)
    }

    /// The next type, as a pattern and how often it repeats.
    fn pattern(&mut self) -> Option<(Layout, usize)> {
        let (class, size) = (self.next()?, self.next().filter(|&size| size > 0)?);
        match class {
            NUMBER => {
                let order = self.next().filter(|&order| order <= 1)?;
                Some((Layout::number(size, order == 1, self.next()?, self.next()?)?, 1))
            }
            ARRAY => {
                let is_nested = matches!(*self.rest.first()? as usize, ARRAY | COMPOUND);
                let (base, count) = self.pattern()?;
                self.has_lost_place |= is_nested;
                let repeats = size / base.size;
                size.is_multiple_of(count * base.size).then_some((base, repeats))
            }
            COMPOUND => {
                let (mut layout, mut used) = (Layout { size, fields: Vec::new() }, 0);
                for _ in 0..self.next()? {
                    let at = self.next().filter(|_| !self.has_lost_place)?;
                    let (member, count) = self.pattern()?;
                    used += count * member.size;
                    if used > size || at + count * member.size > size {
                        return None;
                    }
                    layout.append(&member, count, at)?;
                }
                (used > 0).then_some((layout, 1))
            }
            OTHER => Some((Layout::number(size, true, 8 * size, 0)?, 1)),
            _ => None,
        }
    }
}
