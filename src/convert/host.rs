//! Finds out how the host converts each pair of numeric types.
//!
//! No version number settles that. HDF5 casts between native types, and C leaves some casts
//! undefined, so their results depend on the compiler and the CPU. Other pairs take its portable
//! routines, which round differently; binary16 takes either way, depending on the build. So the
//! host converts some telling values once, and we use the rule that gives the same bits, if any.

#![forbid(unsafe_code)]

use std::collections::HashMap;

use parking_lot::RwLock;

use super::number::NumberConversion;
use super::rules::Corners;
use super::types::{Kind, Number};
use super::{Type, float_mode, kernel, samples};

type Convert = dyn Fn(&Type, &Type, usize, &mut [u8]) -> bool + Send + Sync;

/// What is known about the conversions of one libhdf5. Keep one for each host.
pub(crate) struct HostTraits {
    version: (u32, u32, u32),
    convert: Box<Convert>,
    pairs: RwLock<HashMap<(Number, Number), Option<NumberConversion>>>,
}

impl HostTraits {
    /// `convert(src, dst, count, buffer)` must call the host's `H5Tconvert` with no background
    /// buffer and the default property list, and say whether that worked. It is given only
    /// [`Type::Integer`] and [`Type::Float`], and is called only from
    /// [`Conversion::new`](super::Conversion::new), the first time that a pair is needed.
    pub(crate) fn new(
        version: (u32, u32, u32),
        convert: impl Fn(&Type, &Type, usize, &mut [u8]) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self { version, convert: Box::new(convert), pairs: RwLock::default() }
    }

    /// Whether compounds inside arrays are known to keep the bytes that no member covers.
    pub(super) fn keeps_gaps_in_arrays(&self) -> bool {
        self.version >= (1, 14, 6)
    }

    pub(super) fn number_conversion(&self, src: Number, dst: Number) -> Option<NumberConversion> {
        if let Some(known) = self.pairs.read().get(&(src, dst)) {
            return *known;
        }
        // The answer is kept for all threads, so it must not depend on the mode of this one.
        let _mode = float_mode::DefaultMode::enter();
        let found = self.find(src, dst);
        self.pairs.write().insert((src, dst), found);
        found
    }

    fn find(&self, src: Number, dst: Number) -> Option<NumberConversion> {
        let corners = if src.kind == Kind::Float && dst.kind != Kind::Float {
            let results = self.results(src, dst, &samples::corners(src, dst))?;
            Corners::from_results(results.try_into().ok()?)
        } else {
            Corners::default()
        };
        let values = samples::edges(src, dst);
        let expected = self.results(src, dst, &values)?;
        kernel::candidates(src, dst)
            .into_iter()
            .map(|kernel| NumberConversion::new(src, dst, kernel, corners))
            .find(|conversion| conversion.convert_values(&values) == expected)
    }

    /// What the host makes of `values`. It has separate loops for aligned and unaligned buffers,
    /// which a compiler may treat differently; then there is no one answer.
    fn results(&self, src: Number, dst: Number, values: &[u64]) -> Option<Vec<u64>> {
        let input = src.encode(values);
        let len = values.len() * src.size.max(dst.size);
        let mut storage = vec![0; len + 8];
        let aligned = storage.as_ptr().addr().wrapping_neg() % 8;
        let [first, second] = [aligned, aligned + 1].map(|start| {
            let buffer = &mut storage[start..start + len];
            buffer[..input.len()].copy_from_slice(&input);
            (self.convert)(&src.to_type(), &dst.to_type(), values.len(), buffer)
                .then(|| dst.decode(&buffer[..values.len() * dst.size]))
        });
        first.filter(|first| Some(first) == second.as_ref())
    }
}
