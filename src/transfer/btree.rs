//! Reads the oldest kind of chunk index, which is still the default, from the file: a level at a time, on all threads.
//!
//! A node is a header, and then keys and the addresses of children by turns, with a key at either end. A key is a chunk's
//! size, its filter mask, and its first element with one further coordinate that is zero.
//!
//! Nodes have no checksums. So a tree is accepted only if a search would find each chunk just where the walk does.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Mutex;

use super::workspace::Workspace;
use super::{ChunkId, Executor, Grid, Stored};
use crate::io::format::{Format, number};
use crate::io::{File, Span, lock};
use crate::log::Step;

const SIGNATURE_AND_KIND: &[u8] = b"TREE\x01";
const BYTES_BEFORE_COORDINATES: usize = 8;
/// Nodes are read together until they come to this much.
const GROUP_BYTES: usize = 256 << 10;
/// Checking a byte of a node takes as long as copying this many.
const PARSING_COST: u64 = 8;

type Chunks = Vec<(ChunkId, Stored)>;

/// A node that has yet to be read.
struct Child {
    address: u64,
    /// `None` for the root.
    level: Option<u8>,
    /// The coordinates from which on, and before which, a search comes here.
    bounds: Range<Vec<u64>>,
}

/// What some nodes of one level lead to.
#[derive(Default)]
struct Found {
    children: Vec<Child>,
    chunks: Chunks,
}

pub(crate) struct BTree<'a> {
    pub(crate) file: File,
    pub(crate) format: Format,
    pub(crate) grid: &'a Grid,
    pub(crate) element_size: u64,
}

fn coordinates(key: &[u8]) -> impl Iterator<Item = u64> {
    key[BYTES_BEFORE_COORDINATES..].as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes))
}

impl BTree<'_> {
    fn header_bytes(&self) -> usize {
        8 + 2 * self.format.sizes.address
    }

    fn key_bytes(&self) -> usize {
        BYTES_BEFORE_COORDINATES + 8 * (self.grid.dims().len() + 1)
    }

    fn node_bytes(&self) -> usize {
        self.header_bytes()
            + self.format.node_children * (self.key_bytes() + self.format.sizes.address)
            + self.key_bytes()
    }

    /// All chunks, in order. `None` if anything is amiss, or there is no memory for them.
    pub(crate) fn chunks(&self, root: u64, executor: &Executor) -> Option<Chunks> {
        let mut level = vec![Child { address: root, level: None, bounds: vec![]..vec![u64::MAX] }];
        loop {
            let (parts, walk) = (Mutex::new(Vec::new()), Step::new("walk"));
            let task = |workspace: &mut Workspace, nodes: Range<u64>| {
                let found = self.read(&level[nodes.start as usize..nodes.end as usize], workspace, executor);
                lock(&parts).push((nodes.start, found));
                Ok(())
            };
            executor.for_each(level.len() as u64, self.node_bytes() as u64 * PARSING_COST, || {}, &task).ok()?;
            drop(walk);

            let (_step, mut parts) = (Step::new("index"), parts.into_inner().ok()?);
            parts.sort_unstable_by_key(|&(start, _)| start);
            let parts: Vec<Found> = parts.into_iter().map(|(_, found)| found).collect::<Option<_>>()?;
            if parts.iter().all(|part| part.children.is_empty()) {
                let mut chunks = Vec::new();
                chunks.try_reserve_exact(parts.iter().map(|part| part.chunks.len()).sum()).ok()?;
                for part in parts {
                    chunks.extend(part.chunks);
                }
                return Some(chunks);
            }
            level = parts.into_iter().flat_map(|part| part.children).collect();
        }
    }

    fn read(&self, nodes: &[Child], workspace: &mut Workspace, executor: &Executor) -> Option<Found> {
        let (Workspace { channel, staging, lists, .. }, Format { space, .. }) = (workspace, &self.format);
        let (len, mut found) = (self.node_bytes(), Found::default());
        let offset = |node: &Child| {
            space.start.checked_add(node.address).filter(|at| at.saturating_add(len as u64) <= space.end)
        };
        for group in nodes.chunks(GROUP_BYTES.div_ceil(len)) {
            let offsets: Vec<_> = group.iter().map(offset).collect::<Option<_>>()?;
            let bytes = staging.reset(group.len() * len).ok()?;
            let reads = offsets.into_iter().zip(bytes.chunks_mut(len));
            lists.reads.extend(reads.map(|(offset, into)| Span { offset, memory: into.as_mut_ptr(), len }));
            // SAFETY: each read fills its own part of the buffer.
            unsafe { executor.read(channel, self.file, &mut lists.reads) }.ok()?;
            group.iter().zip(bytes.chunks(len)).try_for_each(|(node, bytes)| self.parse(node, bytes, &mut found))?;
        }
        Some(found)
    }

    /// Each level is one lower than the last and keys ascend throughout, so no node is visited twice.
    fn parse(&self, node: &Child, bytes: &[u8], found: &mut Found) -> Option<()> {
        let (level, count) = (bytes[5], usize::from(u16::from_le_bytes([bytes[6], bytes[7]])));
        let is_sound = bytes.starts_with(SIGNATURE_AND_KIND)
            && node.level.map_or(count > 0 || level == 0, |expected| expected == level && count > 0)
            && count <= self.format.node_children;
        is_sound.then_some(())?;
        let (key_bytes, pitch) = (self.key_bytes(), self.key_bytes() + self.format.sizes.address);
        let key = |place: usize| &bytes[self.header_bytes() + place * pitch..][..key_bytes];
        let against = |key, bound: &[u64]| coordinates(key).cmp(bound.iter().copied());
        let is_aligned = |key| {
            let sizes = self.grid.tile_dims().iter().chain([&self.element_size]);
            coordinates(key).zip(sizes).all(|(at, &size)| at.is_multiple_of(size))
        };
        let Some(last) = count.checked_sub(1) else { return Some(()) };
        let is_inside = against(key(0), &node.bounds.start).is_ge() && against(key(last), &node.bounds.end).is_lt();
        (is_inside && is_aligned(key(count))).then_some(())?;

        if level == 0 { found.chunks.try_reserve(count) } else { found.children.try_reserve(count) }.ok()?;
        for place in 0..count {
            let (own, next) = (key(place), key(place + 1));
            let address = number(&bytes[self.header_bytes() + place * pitch..][key_bytes..pitch]);
            (coordinates(own).cmp(coordinates(next)) == Ordering::Less).then_some(())?;
            if let Some(level) = level.checked_sub(1) {
                let end = coordinates(next).collect::<Vec<_>>().min(node.bounds.end.clone());
                let child = Child { address, level: Some(level), bounds: coordinates(own).collect()..end };
                found.children.push(is_aligned(own).then_some(child)?);
            } else {
                let stored = Stored::new(
                    self.format.space.start.saturating_add(address),
                    number(&own[..4]),
                    number(&own[4..8]) as u32,
                );
                found.chunks.push((self.chunk_at(own)?, stored));
            }
        }
        Some(())
    }

    /// The chunk that begins exactly at a key.
    fn chunk_at(&self, key: &[u8]) -> Option<ChunkId> {
        let (mut at, mut id) = (coordinates(key), 0_u64);
        for (&dim, &size) in self.grid.dims().iter().zip(self.grid.tile_dims()) {
            let first = at.next().filter(|&first| first < dim && first.is_multiple_of(size))?;
            id = id.checked_mul(dim.div_ceil(size))?.checked_add(first / size)?;
        }
        (at.next() == Some(0)).then_some(ChunkId(id))
    }
}
