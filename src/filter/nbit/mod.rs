//! n-bit (filter 5): a chunk is the significant bits of each number, the highest first. The parameters are their own
//! count, whether every bit is significant, the number of elements and a description of the type.

mod layout;

use layout::{Field, Layout};

use super::bits::{BitReader, BitWriter, load, store};
use super::identity::Identity;
use super::reader::claim;
use super::{Cause, Filter, Team, Wanted};

#[derive(Debug)]
struct NBit {
    len: usize,
    layout: Layout,
}

pub(super) fn build(params: &[u32]) -> Option<Box<dyn Filter>> {
    let &[count, keeps_all, elements, ref description @ ..] = params else { return None };
    if count as usize != params.len() {
        return None;
    }
    if keeps_all != 0 {
        return Some(Box::new(Identity));
    }
    let layout = Layout::parse(description)?;
    Some(Box::new(NBit { len: elements as usize * *description.get(1)? as usize, layout }))
}

impl Filter for NBit {
    fn max_encoded(&self, len: usize) -> usize {
        len + 1
    }

    fn decode(&self, src: &[u8], dst: &mut [u8], _: Wanted<'_>, _: &mut Team<'_>) -> Result<usize, Cause> {
        let (mut reader, dst) = (BitReader::new(src), claim(dst, self.len)?);
        match (&self.layout.fields[..], self.layout.size) {
            ([field], 1) => unpack::<1>(*field, &mut reader, dst),
            ([field], 2) => unpack::<2>(*field, &mut reader, dst),
            ([field], 4) => unpack::<4>(*field, &mut reader, dst),
            ([field], 8) => unpack::<8>(*field, &mut reader, dst),
            (fields, size) => {
                dst.fill(0);
                for element in dst.chunks_exact_mut(size) {
                    for field in fields {
                        field.set(element, reader.take(field.bits));
                    }
                }
            }
        }
        reader.remaining().map(|_| self.len)
    }

    fn encode(&self, src: &[u8], dst: &mut [u8], _: &mut Team<'_>) -> Result<usize, Cause> {
        if src.len() != self.len {
            return Err(Cause::WRONG_LENGTH);
        }
        let mut writer = BitWriter::new(dst);
        match (&self.layout.fields[..], self.layout.size) {
            ([field], 1) => pack::<1>(*field, src, &mut writer),
            ([field], 2) => pack::<2>(*field, src, &mut writer),
            ([field], 4) => pack::<4>(*field, src, &mut writer),
            ([field], 8) => pack::<8>(*field, src, &mut writer),
            (fields, size) => {
                for element in src.chunks_exact(size) {
                    for field in fields {
                        writer.put(field.get(element), field.bits);
                    }
                }
            }
        }
        Ok(writer.finish_with_zeros())
    }

    fn fixed_len(&self) -> Option<usize> {
        Some(self.len)
    }

    /// The other bits come back as zeros.
    fn is_lossy(&self) -> bool {
        true
    }
}

fn unpack<const N: usize>(field: Field, reader: &mut BitReader<'_>, dst: &mut [u8]) {
    let shift = field.shift_within(N);
    for element in dst.as_chunks_mut::<N>().0 {
        *element = store(reader.take(field.bits) << shift, field.is_big_endian);
    }
}

fn pack<const N: usize>(field: Field, src: &[u8], writer: &mut BitWriter<'_>) {
    let shift = field.shift_within(N);
    for &element in src.as_chunks::<N>().0 {
        writer.put(load(element, field.is_big_endian) >> shift & field.mask(), field.bits);
    }
}
