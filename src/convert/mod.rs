//! Datatype conversion on any thread, with the results that `H5Dread` and `H5Dwrite` give.
//!
//! Reads and writes follow the same rules. A pair of types for which the results could differ
//! from the host's has no [`Conversion`].

mod bytes;
mod compound;
mod float_mode;
mod host;
mod ieee;
mod kernel;
mod number;
mod rules;
mod samples;
#[cfg(test)]
mod tests;
mod text;
mod types;
mod variable;
mod word;

pub(crate) use float_mode::{DefaultMode, is_default as has_default_float_mode};
pub(crate) use host::HostTraits;
pub(crate) use text::Padding;
pub(crate) use types::{Form, Member, Order, Type};
pub(crate) use variable::{Heap, Items};
pub(crate) use word::{Field, Label};

use compound::Part;
use number::NumberConversion;
use word::WordConversion;

/// Bytes converted before moving on, where each element is visited more than once.
const BLOCK_BYTES: usize = 8 << 10;

/// Turns elements of one type into elements of another.
#[derive(Clone, Debug)]
pub(crate) struct Conversion {
    src_size: usize,
    dst_size: usize,
    keeps_destination: bool,
    computes_floats: bool,
    method: Method,
}

#[derive(Clone, Debug)]
enum Method {
    Copy,
    Number(NumberConversion),
    Text(Padding, Padding),
    Word(WordConversion),
    Array { len: usize, base: Box<Conversion> },
    Parts(Vec<Part>),
    Variable(Items<Box<Conversion>>, Option<std::sync::Arc<dyn Heap>>),
}

impl Conversion {
    /// Copies elements of `size` bytes unchanged.
    pub(crate) fn copy(size: usize) -> Self {
        Self { src_size: size, dst_size: size, keeps_destination: false, computes_floats: false, method: Method::Copy }
    }

    /// The conversion that `host` would do, or `None` if only the host can do it.
    ///
    /// The first use of a pair of numeric types calls the host, so HDF5 must be callable here.
    pub(crate) fn new(src: &Type, dst: &Type, host: &HostTraits) -> Option<Self> {
        (src.is_well_formed() && dst.is_well_formed()).then(|| Self::plan(src, dst, host))?
    }

    fn plan(src: &Type, dst: &Type, host: &HostTraits) -> Option<Self> {
        if src.same_as(dst) {
            return Some(Self::copy(src.size()));
        }
        let (method, keeps_destination, computes_floats) = match (src, dst) {
            (Type::Compound { members: from, .. }, Type::Compound { members: to, size }) => {
                let parts = compound::parts(from, to, host)?;
                let each = || parts.iter().map(|part| &part.conversion);
                let keeps = each().any(|part| part.keeps_destination)
                    || each().map(|part| part.dst_size).sum::<usize>() < *size;
                let floats = each().any(|part| part.computes_floats);
                (Method::Parts(parts), keeps, floats)
            }
            (Type::Array { dims, base: from }, Type::Array { dims: other, base: to }) if dims == other => {
                let base = Box::new(Self::plan(from, to, host)?);
                let (keeps, floats) = (base.keeps_destination, base.computes_floats);
                if keeps && !host.keeps_gaps_in_arrays() {
                    return None;
                }
                let len = src.size() / base.src_size;
                (Method::Array { len, base }, keeps, floats)
            }
            (Type::Variable { stored_size: Some(_), items: from }, Type::Variable { stored_size: None, items: to }) => {
                let items = match (from, to) {
                    (Items::Text(from), Items::Text(to)) if from == to => Items::Text(*to),
                    (Items::Sequence(from), Items::Sequence(to)) => {
                        Items::Sequence(Box::new(Self::plan(from, to, host)?))
                    }
                    _ => return None,
                };
                let floats = matches!(&items, Items::Sequence(base) if base.computes_floats);
                (Method::Variable(items, None), false, floats)
            }
            (Type::Other { form: Form::Integer(_), .. }, _) | (_, Type::Other { form: Form::Integer(_), .. }) => {
                let (from, to) = (src.as_field()?, dst.as_field()?);
                // HDF5 takes such a pair for one type in two orders, and only swaps the bytes.
                if src.size() == dst.size() && from.order != to.order && from.offset == 0 && to.offset == 0 {
                    return None;
                }
                (Method::Word(WordConversion::Integer(from, to)), false, false)
            }
            (Type::Other { form: from, .. }, Type::Other { form: to, .. }) => {
                let method = match (from, to) {
                    (Form::Text(from), Form::Text(to)) => Method::Text(*from, *to),
                    (Form::Bits(from), Form::Bits(to)) => Method::Word(WordConversion::Bits(*from, *to)),
                    (Form::Labels { labels: from, .. }, Form::Labels { labels: to, .. }) => {
                        Method::Word(WordConversion::between_labels(from, to)?)
                    }
                    _ => return None,
                };
                (method, false, false)
            }
            (Type::Other { .. }, Type::Integer { .. } | Type::Float { .. }) => {
                return Self::plan(src.base_of_labels()?, dst, host);
            }
            (Type::Integer { .. }, Type::Other { .. }) => return Self::plan(src, dst.base_of_labels()?, host),
            _ => {
                let number = host.number_conversion(src.as_number()?, dst.as_number()?)?;
                (Method::Number(number), false, number.computes_floats())
            }
        };
        Some(Self { src_size: src.size(), dst_size: dst.size(), keeps_destination, computes_floats, method })
    }

    /// Bytes in a source element.
    pub(crate) fn src_size(&self) -> usize {
        self.src_size
    }

    /// Bytes in a destination element.
    pub(crate) fn dst_size(&self) -> usize {
        self.dst_size
    }

    /// Whether elements are copied unchanged.
    pub(crate) fn is_copy(&self) -> bool {
        matches!(self.method, Method::Copy)
    }

    /// Whether some bytes of a destination element are left as they were, so that a write must
    /// read the old element first.
    pub(crate) fn keeps_destination(&self) -> bool {
        self.keeps_destination
    }

    /// Whether an element of zeros may become anything else.
    pub(crate) fn changes_zeros(&self) -> bool {
        match &self.method {
            Method::Copy
            | Method::Number(_)
            | Method::Word(WordConversion::Bits(..) | WordConversion::Integer(..))
            | Method::Variable(..) => false,
            Method::Text(_, to) => *to == Padding::Spaces,
            Method::Word(WordConversion::Labels(pairs)) => !pairs.contains(&(0, 0)),
            Method::Array { base, .. } => base.changes_zeros(),
            Method::Parts(parts) => parts.iter().any(|part| part.conversion.changes_zeros()),
        }
    }

    /// False if a write to chunked storage must go native. With elements of equal size, HDF5 does
    /// not load a chunk that is selected whole, so the bytes that should be kept become zeros
    /// unless the chunk happens to be in its cache.
    pub(crate) fn suits_chunked_writes(&self) -> bool {
        !self.keeps_destination || self.src_size != self.dst_size
    }

    /// False if the application has changed this thread's rounding or denormal mode and that
    /// could change the host's results. The transfer must then go native.
    pub(crate) fn suits_this_thread(&self) -> bool {
        !self.computes_floats || float_mode::is_default()
    }

    /// Converts `count` elements. Strides are in bytes, and nothing needs to be aligned.
    ///
    /// # Safety
    ///
    /// For each `i` below `count`, `src + i * src_stride` must be readable for
    /// [`src_size`](Self::src_size) bytes and `dst + i * dst_stride` writable for
    /// [`dst_size`](Self::dst_size) bytes. No destination element may overlap another element.
    /// The destination is never read, so it may be uninitialised.
    pub(crate) unsafe fn run(&self, src: *const u8, src_stride: usize, dst: *mut u8, dst_stride: usize, count: usize) {
        // A worker inherits the mode of whichever thread happened to start it.
        let _mode = self.computes_floats.then(float_mode::DefaultMode::enter);
        // SAFETY: the caller's promise.
        unsafe { self.apply(Run { src, src_stride, dst, dst_stride, count }) }
    }

    /// # Safety
    ///
    /// As for [`run`](Self::run).
    unsafe fn apply(&self, run: Run) {
        match &self.method {
            // SAFETY: the caller's promise.
            Method::Copy => unsafe { bytes::copy(run, self.src_size) },
            // SAFETY: the caller's promise.
            Method::Number(number) => unsafe { number.apply(run) },
            // SAFETY: the caller's promise; a well-formed type has a size.
            Method::Text(from, to) => unsafe { text::convert(run, (self.src_size, *from), (self.dst_size, *to)) },
            // SAFETY: the caller's promise; well-formed words have up to eight bytes.
            Method::Word(word) => unsafe { word.apply(run, (self.src_size, self.dst_size)) },
            // SAFETY: the caller's promise; an element is `len` items of the base type.
            Method::Array { len, base } => unsafe { base.apply_to_arrays(run, *len) },
            // SAFETY: the caller's promise.
            Method::Variable(items, heap) => unsafe {
                heap.as_ref().expect("it has been given the heap").fetch(run, items);
            },
            Method::Parts(parts) => {
                for block in run.blocks(BLOCK_BYTES / self.src_size.max(self.dst_size)) {
                    for part in parts {
                        // SAFETY: the members of a well-formed type lie inside its elements.
                        unsafe { part.conversion.apply(block.offset(part.src_offset, part.dst_offset)) }
                    }
                }
            }
        }
    }

    /// # Safety
    ///
    /// As for [`run`](Self::run), with elements `len` times as large.
    unsafe fn apply_to_arrays(&self, run: Run, len: usize) {
        /// Arrays shorter than this are not worth a call each.
        const SHORT: usize = 8;

        let (src_stride, dst_stride) = (self.src_size, self.dst_size);
        if run.is_packed(src_stride * len, dst_stride * len) {
            // SAFETY: arrays that touch form one array.
            unsafe { self.apply(Run { src_stride, dst_stride, count: run.count * len, ..run }) }
        } else if len < SHORT.min(run.count) {
            for block in run.blocks(BLOCK_BYTES / (len * src_stride.max(dst_stride))) {
                for item in 0..len {
                    // SAFETY: every array has this item.
                    unsafe { self.apply(block.offset(item * src_stride, item * dst_stride)) }
                }
            }
        } else {
            for array in run.blocks(1) {
                // SAFETY: these are the items of one array.
                unsafe { self.apply(Run { src_stride, dst_stride, count: len, ..array }) }
            }
        }
    }
}

/// Where evenly spaced elements come from and go to.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub(crate) src: *const u8,
    pub(crate) src_stride: usize,
    pub(crate) dst: *mut u8,
    pub(crate) dst_stride: usize,
    pub(crate) count: usize,
}

impl Run {
    fn offset(self, src: usize, dst: usize) -> Self {
        Self { src: self.src.wrapping_add(src), dst: self.dst.wrapping_add(dst), ..self }
    }

    #[inline]
    fn each(self, visit: impl Fn(*const u8, *mut u8)) {
        for i in 0..self.count {
            visit(self.src.wrapping_add(i * self.src_stride), self.dst.wrapping_add(i * self.dst_stride));
        }
    }

    fn is_packed(self, src_size: usize, dst_size: usize) -> bool {
        self.count == 1 || (self.src_stride == src_size && self.dst_stride == dst_size)
    }

    /// Splits into runs of at most `len` elements, and at least one.
    fn blocks(self, len: usize) -> impl Iterator<Item = Self> {
        let len = len.max(1);
        (0..self.count).step_by(len).map(move |first| Self {
            count: len.min(self.count - first),
            ..self.offset(first * self.src_stride, first * self.dst_stride)
        })
    }
}
