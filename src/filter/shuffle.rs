//! Shuffle (filter 2): the first bytes of all elements, then the second, and so on. The parameter is the element size.

use super::{Cause, Filter, Workspace, transpose};

#[derive(Debug)]
struct Shuffle {
    element_size: usize,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let &[size @ 1..=u32::MAX] = params else { return None };
    Some(Box::new(Shuffle { element_size: size as usize }))
}

impl Filter for Shuffle {
    fn max_encoded(&self, len: usize) -> usize {
        len
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: &mut Workspace) -> Result<usize, Cause> {
        transpose::unshuffle(src, dst.get_mut(..src.len()).ok_or(Cause::Oversized)?, self.element_size);
        Ok(src.len())
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], _: &mut Workspace) -> Result<usize, Cause> {
        transpose::shuffle(src, &mut dst[..src.len()], self.element_size);
        Ok(src.len())
    }

    fn decode_in_place(&self, src: &[u8], _: bool) -> Result<Option<usize>, Cause> {
        Ok((self.element_size == 1).then_some(src.len()))
    }

    fn shuffled_element_size(&self) -> Option<usize> {
        Some(self.element_size)
    }
}
