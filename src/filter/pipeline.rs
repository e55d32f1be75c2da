//! Runs a dataset's filters over one chunk, in either direction.

use std::mem;
use std::ops::Range;

use super::scratch::{Buffer, Workspace};
use super::{Cause, Decoded, Filter, FilterError, Helpers, KINDS, NoHelpers, Scratch, Team, Unsupported, Wanted};

/// One filter as a dataset's creation property list gives it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct FilterSpec {
    pub(crate) id: u32,
    /// Whether a chunk that the filter cannot encode is stored without it.
    pub(crate) optional: bool,
    /// The client data.
    pub(crate) params: Vec<u32>,
}

/// How to decode one chunk.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct DecodeOptions {
    /// The chunk's filter mask: bit `n` is set if filter `n` was skipped.
    pub(crate) mask: u32,
    /// Whether Fletcher32 compares its sum. The checks inside compressed streams always apply.
    pub(crate) verify_checksums: bool,
}

/// The filters of a dataset, ready to run on any thread.
#[derive(Debug)]
pub(crate) struct Pipeline {
    stages: Vec<Stage>,
    chunk_bytes: usize,
    max_stored_bytes: usize,
}

#[derive(Debug)]
struct Stage {
    name: &'static str,
    filter: Box<dyn Filter>,
    optional: bool,
    mask_bit: u32,
    /// The most that the filters before this one can have made of a chunk.
    max_decoded: usize,
}

impl Stage {
    fn error(&self, cause: Cause) -> FilterError {
        FilterError { filter: self.name, cause }
    }

    /// Whether the filter may get more or fewer bytes than it reads, as it would behind a checksum or a compressor.
    fn misreads_input(&self) -> bool {
        self.filter.fixed_len().is_some_and(|len| len != self.max_decoded)
    }

    /// Whether the contents of a chunk decide if this filter is skipped.
    fn may_be_skipped(&self) -> bool {
        self.optional && self.filter.must_shrink()
    }

    /// Replaces an output of `len` bytes in `dst` if it is as long as under another filter mask: with this filter
    /// skipped, or with the earlier ones too, which have `saved` so many bytes.
    ///
    /// HDF5 keeps a chunk's old mask when it rewrites the chunk at the same size. Skipping the filter here would be no
    /// safer, since the real one may reach that size later.
    fn avoid_skipped_size(&self, src: &[u8], dst: &mut [u8], len: usize, saved: isize) -> Result<usize, Cause> {
        let is_distinct = |len: &usize| *len != src.len() && *len != src.len().wrapping_add_signed(saved);
        if !self.may_be_skipped() || is_distinct(&len) {
            return Ok(len);
        }
        self.filter.lengthen(src, dst, len).filter(is_distinct).ok_or(Cause::NO_GAIN)
    }
}

impl Pipeline {
    /// Prepares `specs`, given in the dataset's order, for chunks of `chunk_bytes`.
    pub(crate) fn new(specs: &[FilterSpec], chunk_bytes: usize) -> Result<Self, Unsupported> {
        if specs.len() > u32::BITS as usize {
            return Err(Unsupported::TooManyFilters);
        }
        if chunk_bytes == 0 || chunk_bytes > u32::MAX as usize {
            return Err(Unsupported::ChunkSize);
        }
        // The bounds multiply along the pipeline, and they are all that limits what a damaged file makes us allocate.
        let ceiling = 16 * chunk_bytes + (1 << 20);
        let mut bound = chunk_bytes;
        let mut stages = Vec::with_capacity(specs.len());
        for (index, spec) in specs.iter().enumerate() {
            let kind = KINDS.iter().find(|kind| kind.id == spec.id).ok_or(Unsupported::Filter(spec.id))?;
            let filter = (kind.build)(&spec.params).ok_or(Unsupported::Parameters(kind.name))?;
            let max_decoded = bound;
            bound = filter.max_encoded(max_decoded);
            if bound > ceiling {
                return Err(Unsupported::ChunkSize);
            }
            stages.push(Stage { name: kind.name, filter, optional: spec.optional, mask_bit: 1 << index, max_decoded });
        }
        Ok(Self { stages, chunk_bytes, max_stored_bytes: bound })
    }

    /// Whether [`Self::encode`] can stand in for the real filters.
    pub(crate) fn can_encode(&self) -> bool {
        self.stages.iter().all(|stage| stage.filter.can_encode() && !stage.misreads_input())
    }

    /// Whether decoding what was encoded can give other bytes.
    pub(crate) fn is_lossy(&self) -> bool {
        self.stages.iter().any(|stage| stage.filter.is_lossy() || stage.misreads_input())
    }

    /// Whether a stage uses a compressor that a build of the real filter may lack, so that a host can have every
    /// filter and still be unable to read what [`Self::encode`] makes.
    pub(crate) fn depends_on_build(&self) -> bool {
        self.stages.iter().any(|stage| stage.filter.depends_on_build())
    }

    /// Whether [`Self::decode_part`] can gain from being given ranges.
    pub(crate) fn skips_blocks(&self) -> bool {
        self.stages.iter().any(|stage| stage.filter.has_blocks())
    }

    /// A generous bound on what any writer stores for one chunk.
    pub(crate) fn max_stored_bytes(&self) -> usize {
        self.max_stored_bytes
    }

    /// Decodes a chunk, leaving a final unshuffle to [`Decoded::copy_to`].
    pub(crate) fn decode<'a>(
        &self,
        stored: &'a [u8],
        options: DecodeOptions,
        scratch: &'a mut Scratch,
    ) -> Result<Decoded<'a>, FilterError> {
        self.decode_part(stored, options, None, scratch, &NoHelpers)
    }

    /// As [`Self::decode`], with `helpers`. If there are `ranges`, ascending and disjoint, the result holds arbitrary
    /// bytes outside them: blocks that they do not touch are skipped, unless a checksum covers those.
    pub(crate) fn decode_part<'a>(
        &self,
        stored: &'a [u8],
        options: DecodeOptions,
        ranges: Option<&[Range<usize>]>,
        scratch: &'a mut Scratch,
        helpers: &dyn Helpers,
    ) -> Result<Decoded<'a>, FilterError> {
        let (relay, work) = Relay::new(stored, scratch);
        let decoded = self.run_decoders(relay, options, Wanted::new(ranges), &mut Team::new(work, helpers), None)?;
        Ok(decoded.expect("with no destination, the chunk stays in the scratch"))
    }

    /// Decodes a chunk into `out`. After an error, `out` holds arbitrary bytes.
    ///
    /// # Panics
    /// If `out` is not the size of a chunk.
    pub(crate) fn decode_into(
        &self,
        stored: &[u8],
        options: DecodeOptions,
        scratch: &mut Scratch,
        helpers: &dyn Helpers,
        out: &mut [u8],
    ) -> Result<(), FilterError> {
        assert_eq!(out.len(), self.chunk_bytes);
        let (relay, work) = Relay::new(stored, scratch);
        let team = &mut Team::new(work, helpers);
        if let Some(decoded) = self.run_decoders(relay, options, Wanted::ALL, team, Some(out))? {
            decoded.copy_all(out, team);
        }
        Ok(())
    }

    /// Gives `None` if the last filter wrote the chunk to `out`.
    fn run_decoders<'a>(
        &self,
        mut relay: Relay<'a>,
        options: DecodeOptions,
        wanted: Wanted<'_>,
        team: &mut Team<'_>,
        mut out: Option<&mut [u8]>,
    ) -> Result<Option<Decoded<'a>>, FilterError> {
        let mut stages = self.stages.iter().rev().filter(|stage| options.mask & stage.mask_bit == 0).peekable();
        let mut element_size = 1;
        // A wrong size is blamed on the last filter that could have changed it.
        let mut blamed = self.stages.last().map_or("no", |stage| stage.name);
        while let Some(stage) = stages.next() {
            let (filter, is_last) = (&stage.filter, stages.peek().is_none());
            match filter.shuffled_element_size() {
                Some(size) if is_last => {
                    element_size = size;
                    break;
                }
                Some(_) => {}
                None => blamed = stage.name,
            }
            let fail = |cause| stage.error(cause);
            if let Some(len) = filter.decode_in_place(relay.bytes(), options.verify_checksums).map_err(fail)? {
                relay.len = len;
            } else if is_last && let Some(out) = out.take() {
                let len = filter.decode(relay.bytes(), out, wanted, team).map_err(fail)?;
                return self.check_size(len, blamed).map(|()| None);
            } else {
                let room = if is_last { self.chunk_bytes } else { stage.max_decoded };
                let mut later = stages.clone().map(|stage| stage.filter.shuffled_element_size());
                let wanted = match (later.next(), later.next()) {
                    (None, _) => wanted,
                    (Some(Some(size)), None) => wanted.shuffled(size, self.chunk_bytes),
                    _ => Wanted::ALL,
                };
                relay.pass(room, |src, dst| filter.decode(src, dst, wanted, team)).map_err(fail)?;
            }
        }
        self.check_size(relay.len, blamed)?;
        Ok(Some(Decoded::new(relay.into_bytes(), element_size)))
    }

    fn check_size(&self, actual: usize, filter: &'static str) -> Result<(), FilterError> {
        let expected = self.chunk_bytes;
        if actual == expected {
            return Ok(());
        }
        let cause = if actual > expected { Cause::Oversized } else { Cause::Short { actual, expected } };
        Err(FilterError { filter, cause })
    }

    /// Replaces the contents of `out` with the encoded chunk, and returns its filter mask. The bytes are the same
    /// whatever `helpers` there are.
    ///
    /// # Panics
    /// If `plain` is not the size of a chunk, or the pipeline [cannot encode](Self::can_encode).
    pub(crate) fn encode(
        &self,
        plain: &[u8],
        scratch: &mut Scratch,
        helpers: &dyn Helpers,
        out: &mut Vec<u8>,
    ) -> Result<u32, FilterError> {
        assert_eq!(plain.len(), self.chunk_bytes);
        assert!(self.can_encode());
        let (mut relay, work) = Relay::new(plain, scratch);
        let team = &mut Team::new(work, helpers);
        let mut mask = 0;
        // The size of the buffer in which HDF5 would hand the bytes to the next filter.
        let mut buffer_len = plain.len();
        let (mut saved, mut element_size) = (0, 1);
        for stage in &self.stages {
            let (filter, src_len) = (&stage.filter, relay.len);
            let room = filter.encode_room(buffer_len);
            let outcome = relay.pass(room.max(filter.max_encoded(src_len)), |src, dst| {
                let len = filter.encode_shuffled(src, element_size, &mut dst[..room], team)?;
                stage.avoid_skipped_size(src, dst, len, saved)
            });
            element_size = filter.shuffled_element_size().unwrap_or(1);
            if stage.may_be_skipped() {
                saved += src_len.cast_signed() - relay.len.cast_signed();
            }
            match outcome {
                Ok(()) if filter.keeps_buffer_size() => buffer_len = buffer_len.max(relay.len),
                Ok(()) => buffer_len = relay.len,
                Err(Cause::Declined(_)) if stage.optional => mask |= stage.mask_bit,
                Err(cause) => return Err(stage.error(cause)),
            }
        }
        out.clear();
        let filter = self.stages.last().map_or("no", |stage| stage.name);
        out.try_reserve(relay.len).map_err(|_| FilterError { filter, cause: Cause::OutOfMemory })?;
        out.extend_from_slice(relay.bytes());
        Ok(mask)
    }
}

/// The bytes on their way from filter to filter: first the caller's, then in each of two buffers in turn.
struct Relay<'a> {
    input: Option<&'a [u8]>,
    current: &'a mut Buffer,
    next: &'a mut Buffer,
    len: usize,
}

impl<'a> Relay<'a> {
    fn new(input: &'a [u8], scratch: &'a mut Scratch) -> (Self, &'a mut Workspace) {
        let [current, next] = &mut scratch.stages;
        (Self { input: Some(input), current, next, len: input.len() }, &mut scratch.work)
    }

    fn bytes(&self) -> &[u8] {
        &self.input.unwrap_or(self.current.bytes())[..self.len]
    }

    fn into_bytes(self) -> &'a [u8] {
        &self.input.unwrap_or(self.current.bytes())[..self.len]
    }

    /// Replaces the bytes with what `step` writes to `room` bytes. If it fails, they stay as they were.
    fn pass(&mut self, room: usize, step: impl FnOnce(&[u8], &mut [u8]) -> Result<usize, Cause>) -> Result<(), Cause> {
        let src = &self.input.unwrap_or(self.current.bytes())[..self.len];
        self.len = step(src, self.next.room(room)?)?;
        self.input = None;
        mem::swap(&mut self.current, &mut self.next);
        Ok(())
    }
}
