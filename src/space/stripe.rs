//! Equally spaced runs of elements: the unit in which selections are copied.

/// `count` runs of `block` consecutive elements. Run `i` starts at the linear offset `offset + i * stride`, and its
/// elements have the ordinals from `ordinal + i * ordinal_stride`.
///
/// An ordinal is the position of an element in the order in which its selection is visited. A stripe is never
/// empty, and both strides are at least `block`; they equal it if there is one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stripe {
    pub(crate) offset: u64,
    pub(crate) block: u64,
    pub(crate) stride: u64,
    pub(crate) count: u64,
    pub(crate) ordinal: u64,
    pub(crate) ordinal_stride: u64,
}

impl Stripe {
    /// The first element of a selection, at the start of its array.
    pub(super) const UNIT: Self = Self::run(0, 1, 0);

    /// A single run.
    pub(crate) const fn run(offset: u64, len: u64, ordinal: u64) -> Self {
        Self { offset, block: len, stride: len, count: 1, ordinal, ordinal_stride: len }
    }

    /// The number of elements.
    pub(crate) fn elements(&self) -> u64 {
        self.block * self.count
    }

    #[inline]
    pub(super) fn moved(self, offset: u64, ordinal: u64) -> Self {
        Self { offset: self.offset + offset, ordinal: self.ordinal + ordinal, ..self }
    }

    /// This stripe and `times - 1` copies at these distances, if together they are a stripe.
    #[inline]
    pub(super) fn repeated(self, times: u64, step: u64, ordinal_step: u64) -> Option<Self> {
        if times == 1 {
            Some(self)
        } else if self.count > 1 {
            let continues = self.stride.checked_mul(self.count) == Some(step)
                && self.ordinal_stride.checked_mul(self.count) == Some(ordinal_step);
            continues.then(|| Self { count: self.count * times, ..self })
        } else if self.block == step && self.block == ordinal_step {
            Some(Self::run(self.offset, self.block * times, self.ordinal))
        } else {
            Some(Self { stride: step, count: times, ordinal_stride: ordinal_step, ..self })
        }
    }

    /// This stripe followed by `next`, if together they are a stripe.
    #[inline]
    fn joined(self, next: Self) -> Option<Self> {
        let stride = next.offset.checked_sub(self.offset + (self.count - 1) * self.stride)?;
        let ordinal_stride = next.ordinal.checked_sub(self.ordinal + (self.count - 1) * self.ordinal_stride)?;
        let fits = |part: Self| part.count == 1 || (part.stride, part.ordinal_stride) == (stride, ordinal_stride);
        (self.block == next.block && stride.min(ordinal_stride) >= self.block && fits(self) && fits(next))
            .then_some(Self { stride, count: self.count + next.count, ordinal_stride, ..self })
    }
}

/// Passes stripes on in order, joining those that continue one another.
pub(super) struct Joiner<'a, F> {
    visit: &'a mut F,
    /// The stripe that later runs may extend.
    open: Option<Stripe>,
    /// The latest stripe. If it is one run, it may still grow.
    latest: Option<Stripe>,
}

impl<'a, F: FnMut(Stripe)> Joiner<'a, F> {
    pub(super) fn new(visit: &'a mut F) -> Self {
        Self { visit, open: None, latest: None }
    }

    #[inline]
    pub(super) fn push(&mut self, next: Stripe) {
        if let Some(run) = &mut self.latest
            && (run.count, next.count) == (1, 1)
            && (run.offset + run.block, run.ordinal + run.block) == (next.offset, next.ordinal)
        {
            *run = Stripe::run(run.offset, run.block + next.block, run.ordinal);
        } else if let Some(done) = self.latest.replace(next) {
            self.fold(done);
        }
    }

    #[inline]
    pub(super) fn finish(mut self) {
        if let Some(done) = self.latest {
            self.fold(done);
        }
        if let Some(open) = self.open {
            (self.visit)(open);
        }
    }

    #[inline]
    fn fold(&mut self, next: Stripe) {
        if let Some(joined) = self.open.and_then(|open| open.joined(next)) {
            self.open = Some(joined);
        } else if let Some(done) = self.open.replace(next) {
            (self.visit)(done);
        }
    }
}
