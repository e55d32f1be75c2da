//! Bitfields, enumerations and integers of odd precision, whose elements are words of up to eight bytes.

use super::{Order, Run};

/// One value of an enumeration.
#[derive(Clone, PartialEq, Debug)]
pub(crate) struct Label {
    pub(crate) name: Vec<u8>,
    /// The element's bytes, and then zeros.
    pub(crate) value: [u8; 8],
}

/// Where an integer lies in its word. The other bits mean nothing, and are written as zeros.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) struct Field {
    pub(crate) order: Order,
    pub(crate) offset: u32,
    pub(crate) precision: u32,
    pub(crate) signed: bool,
}

impl Field {
    fn read(self, word: u64) -> i128 {
        let (top, unused) = (word >> self.offset << (64 - self.precision), 64 - self.precision);
        if self.signed { (top.cast_signed() >> unused).into() } else { (top >> unused).into() }
    }

    /// A value that does not fit becomes the nearest that does.
    fn write(self, value: i128) -> u64 {
        let most = (1_i128 << (self.precision - u32::from(self.signed))) - 1;
        let value = value.clamp(if self.signed { -most - 1 } else { 0 }, most);
        (value.cast_unsigned() as u64 & u64::MAX >> (64 - self.precision)) << self.offset
    }
}

#[derive(Clone, Debug)]
pub(super) enum WordConversion {
    /// Keeps the low bits, and adds zeros.
    Bits(Order, Order),
    Integer(Field, Field),
    /// Each value with its namesake, by the first. Any other becomes all ones.
    Labels(Vec<(u64, u64)>),
}

impl WordConversion {
    /// `None` unless both have the same names. HDF5 pairs the values by the order of their names, so with more on one
    /// side it matches the wrong ones.
    pub(super) fn between_labels(src: &[Label], dst: &[Label]) -> Option<Self> {
        let [src, dst] = [src, dst].map(|labels| {
            let mut sorted: Vec<_> = labels.iter().collect();
            sorted.sort_by_key(|label| &label.name);
            sorted
        });
        let have_same_names = src.iter().map(|label| &label.name).eq(dst.iter().map(|label| &label.name));
        let word = |label: &Label| u64::from_le_bytes(label.value);
        let mut pairs: Vec<_> = src.iter().zip(dst).map(|(from, to)| (word(from), word(to))).collect();
        pairs.sort_unstable();
        let are_distinct =
            src.windows(2).all(|two| two[0].name != two[1].name) && pairs.windows(2).all(|two| two[0].0 != two[1].0);
        (have_same_names && are_distinct && !pairs.is_empty()).then_some(Self::Labels(pairs))
    }

    /// # Safety
    ///
    /// As for [`Conversion::run`](super::Conversion::run), with elements of these sizes, which are from 1 to 8.
    pub(super) unsafe fn apply(&self, run: Run, (src_size, dst_size): (usize, usize)) {
        let turn = |word: u64, order, size: usize| {
            if order == Order::Big { word.swap_bytes() >> (64 - 8 * size) } else { word }
        };
        let convert = |word| match self {
            Self::Bits(from, to) => turn(turn(word, *from, src_size) & u64::MAX >> (64 - 8 * dst_size), *to, dst_size),
            Self::Integer(from, to) => turn(to.write(from.read(turn(word, from.order, src_size))), to.order, dst_size),
            Self::Labels(pairs) => pairs.binary_search_by_key(&word, |pair| pair.0).map_or(u64::MAX, |at| pairs[at].1),
        };
        // SAFETY: the caller's promise.
        run.each(|src, dst| unsafe {
            let word = (0..src_size).fold(0, |word, at| word | u64::from(*src.add(at)) << (8 * at));
            let word = convert(word);
            (0..dst_size).for_each(|at| dst.add(at).write((word >> (8 * at)) as u8));
        });
    }
}
