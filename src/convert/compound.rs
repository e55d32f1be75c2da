//! Matches the members of two compounds.

#![forbid(unsafe_code)]

use std::collections::HashMap;

use super::types::by_offset;
use super::{Conversion, HostTraits, Member};

/// A stretch of a compound element that converts as one. Bytes in no part are left alone.
#[derive(Clone, Debug)]
pub(super) struct Part {
    pub(super) src_offset: usize,
    pub(super) dst_offset: usize,
    pub(super) conversion: Conversion,
}

/// The parts that take members to their namesakes, or `None` if one of them cannot be converted.
pub(super) fn parts(src: &[Member], dst: &[Member], host: &HostTraits) -> Option<Vec<Part>> {
    let (src, dst) = (by_offset(src), by_offset(dst));
    if let Some(len) = shared_prefix(&src, &dst) {
        return Some(vec![Part { src_offset: 0, dst_offset: 0, conversion: Conversion::copy(len) }]);
    }

    let sources: HashMap<_, _> = src.iter().map(|member| (&member.name, member)).collect();
    let mut parts: Vec<Part> = Vec::new();
    for to in dst {
        let Some(from) = sources.get(&to.name) else { continue };
        let conversion = Conversion::plan(&from.ty, &to.ty, host)?;
        let part = Part { src_offset: from.offset, dst_offset: to.offset, conversion };
        match parts.last_mut() {
            Some(last) if part.continues_copy(last) => {
                last.conversion = Conversion::copy(last.conversion.src_size + part.conversion.src_size);
            }
            _ => parts.push(part),
        }
    }
    Some(parts)
}

/// Where one compound is the other with members added at the end, HDF5 copies the bytes up to the
/// last shared member in one go. The padding among them then comes from the source as well.
fn shared_prefix(src: &[&Member], dst: &[&Member]) -> Option<usize> {
    let last = src.iter().zip(dst).next_back()?.0;
    (src.len() != dst.len() && src.iter().zip(dst).all(|(a, b)| a.same_as(b))).then(|| last.end())
}

impl Part {
    fn continues_copy(&self, previous: &Self) -> bool {
        let len = previous.conversion.src_size;
        self.conversion.is_copy()
            && previous.conversion.is_copy()
            && self.src_offset == previous.src_offset + len
            && self.dst_offset == previous.dst_offset + len
    }
}
