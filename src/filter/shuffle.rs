//! Shuffle (filter 2): the first bytes of all elements, then the second, and so on. The parameter is the element size.

use super::decoded::COPY_TASK_BYTES;
use super::{Cause, Decoded, Filter, Team, Wanted, transpose};

/// A thread's share of each plane is at least this long, so that threads rarely write to the same cache line.
const SHORTEST_SHARE: usize = 1024;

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

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        Decoded::new(src, self.element_size).copy_all(dst.get_mut(..src.len()).ok_or(Cause::Oversized)?, team);
        Ok(src.len())
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], team: &mut Team<'_>) -> Result<usize, Cause> {
        let (size, dst) = (self.element_size, &mut dst[..src.len()]);
        let (count, share) = (src.len() / size, (COPY_TASK_BYTES / size).max(SHORTEST_SHARE));
        if team.is_alone() || count < 2 * share {
            transpose::shuffle(src, dst, size);
            return Ok(src.len());
        }
        let ((elements, leftover), (planes, after)) = (src.split_at(count * size), dst.split_at_mut(count * size));
        after.copy_from_slice(leftover);
        let mut planes: Vec<_> = planes.chunks_mut(count).map(|plane| plane.chunks_mut(share)).collect();
        let tasks = elements
            .chunks(share * size)
            .map(|elements| (elements, planes.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
        team.for_each(tasks, |(elements, shares), work| {
            let shuffled = work.block.room(elements.len())?;
            transpose::shuffle(elements, shuffled, size);
            for (share, plane) in shares.into_iter().zip(shuffled.chunks(elements.len() / size)) {
                share.copy_from_slice(plane);
            }
            Ok(())
        })?;
        Ok(src.len())
    }

    fn decode_in_place(&self, src: &[u8], _: bool) -> Result<Option<usize>, Cause> {
        Ok((self.element_size == 1).then_some(src.len()))
    }

    fn shuffled_element_size(&self) -> Option<usize> {
        Some(self.element_size)
    }
}
