//! ZFP (filter 32013), for reading. The parameters are the writer's versions, and then a ZFP header with the type, the
//! shape and the mode. A chunk is a ZFP stream without a header.
//!
//! Encoding is left to the real filter: the port that we use mends faults of the library, which changes some values.

use zfp_rs::{
    ZFP_MIN_EXP, ZfpBitStreamRef, ZfpConfig, ZfpFieldMetadata, ZfpFieldMut, ZfpHeaderMask, ZfpMode, ZfpScalar,
    ZfpScalarType,
};

use super::reader::claim;
use super::scratch::Buffer;
use super::{Cause, Filter, Team, Wanted};
use crate::convert::DefaultMode;

const WORD_BYTES: usize = 8;

#[derive(Debug)]
struct Zfp {
    config: ZfpConfig,
    field: ZfpFieldMetadata,
    len: usize,
    max_stream_bytes: usize,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let (&versions, header) = params.split_first().filter(|(_, header)| header.len() <= 6)?;
    let mut words = [0; 3];
    for (index, &param) in header.iter().enumerate() {
        words[index / 2] |= u64::from(param) << (index % 2 * 32);
    }
    // A header from a big-endian writer fails here.
    let parsed = ZfpBitStreamRef::from_words(&words).read_header(ZfpHeaderMask::FULL).ok()?;
    // The real filter passes the mode through its short form, which can change it.
    let (field, config) = (parsed.metadata?, ZfpConfig::from_mode_bits(parsed.config?.mode_bits())?);
    let len = field.dims.iter().try_fold(field.scalar_type.size(), |len, &dim| len.checked_mul(dim.max(1)))?;
    let max_stream_bytes = config.maximum_size(field.scalar_type, field.dims)?;
    // With fewer bits than its header takes, the library loses count of a block's.
    let block_header_bits = match field.scalar_type {
        _ if config.min_exp() < ZFP_MIN_EXP => 19,
        ZfpScalarType::F32 => 9,
        ZfpScalarType::F64 => 12,
        ZfpScalarType::I32 | ZfpScalarType::I64 => 0,
    };
    (is_known_codec(versions)
        && parsed.bits_read <= 32 * header.len()
        && config.max_bits() >= block_header_bits
        && cfg!(target_endian = "little"))
    .then(|| Box::new(Zfp { config, field, len, max_stream_bytes }) as _)
}

/// Filters before 1.1.0 record no codec, only the version of the library.
fn is_known_codec(versions: u32) -> bool {
    let (library, codec, filter) = (versions >> 16, versions >> 12 & 0xF, versions & 0xFFF);
    if filter < 0x110 { !(0x60..0x100).contains(&library) } else { codec <= 5 }
}

impl Filter for Zfp {
    fn max_encoded(&self, len: usize) -> usize {
        self.max_stream_bytes.max(len).saturating_add(2 * WORD_BYTES)
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, team: &mut Team<'_>) -> Result<usize, Cause> {
        let (src, dst) = (&src[..src.len().min(self.max_stream_bytes)], claim(dst, self.len)?);
        // The filter's streams end at any byte, but the decoder reads whole words.
        let words = aligned(&mut team.work.planes, src.len().next_multiple_of(WORD_BYTES))?;
        words[..src.len()].copy_from_slice(src);
        words[src.len()..].fill(0);
        if self.field.scalar_type.is_aligned(dst.as_ptr()) {
            self.decode_aligned(words, dst)?;
        } else {
            let values = aligned(&mut team.work.block, self.len)?;
            self.decode_aligned(words, values)?;
            dst.copy_from_slice(values);
        }
        Ok(self.len)
    }

    fn encode(&self, _: &[u8], _: &mut [u8], _: &mut Team<'_>) -> Result<usize, Cause> {
        Err(Cause::Declined("that is left to HDF5"))
    }

    fn can_encode(&self) -> bool {
        false
    }

    fn fixed_len(&self) -> Option<usize> {
        Some(self.len)
    }

    fn is_lossy(&self) -> bool {
        self.config.mode() != ZfpMode::Reversible
    }
}

impl Zfp {
    fn decode_aligned(&self, words: &[u8], dst: &mut [u8]) -> Result<(), Cause> {
        let mut field = match self.field.scalar_type {
            ZfpScalarType::I32 => self.field::<i32>(dst),
            ZfpScalarType::I64 => self.field::<i64>(dst),
            ZfpScalarType::F32 => self.field::<f32>(dst),
            ZfpScalarType::F64 => self.field::<f64>(dst),
        }?;
        let _mode = DefaultMode::enter();
        let mut stream = ZfpBitStreamRef::from_bytes(words).ok_or(Cause::TRUNCATED)?;
        stream.decompress(&self.config, &mut field).map(drop).or(Err(Cause::TRUNCATED))
    }

    fn field<'a, T: ZfpScalar>(&self, dst: &'a mut [u8]) -> Result<ZfpFieldMut<'a>, Cause> {
        ZfpFieldMut::new(bytemuck::cast_slice_mut::<u8, T>(dst), self.field.dims)
            .or(Err(Cause::Damaged("its shape is impossible")))
    }
}

fn aligned(buffer: &mut Buffer, len: usize) -> Result<&mut [u8], Cause> {
    let room = buffer.room(len + WORD_BYTES)?;
    let skipped = room.as_ptr().addr().wrapping_neg() % WORD_BYTES;
    Ok(&mut room[skipped..][..len])
}
