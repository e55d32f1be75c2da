//! One collection of a file's global heap: a header, and then objects that each have a number and a size.

#![forbid(unsafe_code)]

use super::Fault;
use crate::io::Buffer;
use crate::io::format::{Sizes, number};

const SIGNATURE_AND_VERSION: &[u8] = b"GCOL\x01";
/// No collection is smaller.
pub(super) const LEAST_BYTES: usize = 4096;
/// In the header of a collection and in that of an object alike.
const BYTES_BEFORE_SIZE: usize = 8;
const ALIGNMENT: usize = 8;

pub(super) struct Collection {
    bytes: Buffer,
    sizes: Sizes,
    /// Where the header of each object is, by its number. Zero for none.
    objects: Vec<usize>,
    count: usize,
}

impl Sizes {
    fn header_bytes(self) -> usize {
        (BYTES_BEFORE_SIZE + self.length).next_multiple_of(ALIGNMENT)
    }

    #[inline]
    fn size_in_header(self, bytes: &[u8], at: usize) -> Option<usize> {
        bytes.get(at + BYTES_BEFORE_SIZE..)?.get(..self.length).map(|size| number(size) as usize)
    }
}

impl Collection {
    /// The size of the collection that `start` is the beginning of.
    pub(super) fn size(start: &[u8], sizes: Sizes) -> Result<usize, Fault> {
        let size = sizes.size_in_header(start, 0).filter(|&size| size >= LEAST_BYTES);
        size.filter(|_| start.starts_with(SIGNATURE_AND_VERSION)).ok_or(Fault::Collection)
    }

    /// `bytes` is all of it. The time and the memory taken are bounded by its length, and by the 65,535 numbers.
    pub(super) fn parse(bytes: Buffer, sizes: Sizes) -> Result<Self, Fault> {
        let (header, end) = (sizes.header_bytes(), bytes.len());
        let (mut at, mut objects, mut count, mut free) = (header, Vec::with_capacity((end / 32).min(1 << 16)), 0, None);
        while end.checked_sub(at).ok_or(Fault::Collection)? >= header {
            let index = usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]));
            let size = sizes.size_in_header(&bytes, at).filter(|&size| size <= end).ok_or(Fault::Collection)?;
            // Number zero is the free space, whose size includes its header.
            if index == 0 {
                free = Some(Some(size).filter(|&size| size >= header).ok_or(Fault::Collection)?);
                at += size;
                continue;
            }
            if index >= objects.len() {
                objects.resize(index + 1, 0);
            }
            count += usize::from(std::mem::replace(&mut objects[index], at) == 0);
            at += header + size.next_multiple_of(ALIGNMENT);
        }
        // Free space that is too small for a header has none.
        let ((Some(free), 0) | (None, free)) = (free, end - at) else { return Err(Fault::Collection) };
        if free.is_multiple_of(ALIGNMENT) { Ok(Self { bytes, sizes, objects, count }) } else { Err(Fault::Collection) }
    }

    #[inline]
    pub(super) fn object(&self, index: u32) -> Option<&[u8]> {
        let at = self.objects.get(index as usize).copied().filter(|&at| at > 0)?;
        self.bytes[at + self.sizes.header_bytes()..].get(..self.sizes.size_in_header(&self.bytes, at)?)
    }

    pub(super) fn object_count(&self) -> usize {
        self.count
    }

    pub(super) fn bytes_held(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.objects)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(image: &[u8], sizes: Sizes) -> Result<Collection, Fault> {
        let mut bytes = Buffer::default();
        let size = Collection::size(image, sizes)?;
        bytes.reset(image.len()).unwrap().copy_from_slice(image);
        if size == image.len() { Collection::parse(bytes, sizes) } else { Err(Fault::Collection) }
    }

    /// A sound collection with objects in any order, and those objects by their number.
    fn sample(random: &mut fastrand::Rng, sizes: Sizes) -> (Vec<u8>, Vec<(u16, Vec<u8>)>) {
        let header = |start: &[u8], size: usize| {
            let mut header = vec![0; sizes.header_bytes()];
            header[..start.len()].copy_from_slice(start);
            header[8..][..sizes.length].copy_from_slice(&(size as u128).to_le_bytes()[..sizes.length]);
            header
        };
        let mut numbers: Vec<u16> = (1..random.u16(1..150)).collect();
        random.shuffle(&mut numbers);
        let objects: Vec<_> =
            numbers.into_iter().map(|number| (number, vec![random.u8(..); random.usize(..60)])).collect();
        let mut body = Vec::new();
        for (number, object) in &objects {
            body.extend(header(&number.to_le_bytes(), object.len()).iter().chain(object));
            body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
        }
        let size = (sizes.header_bytes() + body.len() + 8 * random.usize(..5)).max(LEAST_BYTES);
        let mut image = [header(SIGNATURE_AND_VERSION, size), body].concat();
        image.extend(header(&[], size - image.len()));
        image.resize(size, 0);
        (image, objects)
    }

    #[test]
    fn sound_collections_give_their_objects_and_damaged_ones_stay_in_bounds() {
        let rounds = std::env::var("BYPASS_VOL_FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
        let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..rounds {
            let sizes = Sizes { address: 8, length: random.choice([2, 4, 8, 16]).unwrap() };
            let (mut image, objects) = sample(&mut random, sizes);
            let sound = parse(&image, sizes).unwrap();
            assert_eq!(sound.object_count(), objects.len());
            assert!(objects.iter().all(|(number, object)| sound.object((*number).into()) == Some(object)));
            assert_eq!([0, objects.len() as u32 + 1].map(|number| sound.object(number)), [None, None]);

            for _ in 0..random.usize(1..6) {
                let (at, len) = (random.usize(..image.len() - 8), random.choice([1, 1, 2, 8]).unwrap());
                let values = [0, 0xff, random.u8(..)];
                image[at..at + len].fill(random.choice(values).unwrap());
            }
            match parse(&image, sizes) {
                Ok(damaged) => {
                    let found = (0..damaged.objects.len() as u32).filter_map(|number| damaged.object(number));
                    assert!(found.map(<[u8]>::len).sum::<usize>() < image.len());
                    assert!(damaged.bytes_held() <= image.len() + (8 << 16));
                }
                Err(_) => refused += 1,
            }
        }
        assert!(refused > rounds / 10);
    }
}
