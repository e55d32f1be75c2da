//! The byte format of `H5Sencode` and `H5Sdecode`: a header, a dataspace message and a selection, little-endian.

use super::snapshot::Selection;
use super::tree::{Blocks, count_blocks};
use super::{Error, ExtentKind, PointOp, Result, SetOp, Slab, Space, UNLIMITED};

/// The message type of a dataspace, and the version of the wrapping.
const MAGIC: [u8; 2] = [1, 0];
const HAS_MAXIMA: u64 = 1;
const IS_REGULAR: u64 = 1;

const SCALAR: u64 = 0;
const SIMPLE: u64 = 1;
const NULL: u64 = 2;

const NONE: u64 = 0;
const POINTS: u64 = 1;
const HYPERSLAB: u64 = 2;
const ALL: u64 = 3;

impl Space {
    /// The extent and the selection in the format that `H5Sdecode` reads since HDF5 1.12.
    /// That format has no place for the offset, and lists an irregular hyperslab block by block.
    ///
    /// ```
    /// use h5bypass_vol::space::{PointOp, Space};
    ///
    /// let space = Space::simple(&[4, 4])?.with_points(PointOp::Set, &[3, 1, 0, 2])?;
    /// assert_eq!(Space::decode(&space.encode())?, space);
    /// # Ok::<(), h5bypass_vol::space::Error>(())
    /// ```
    #[must_use]
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Writer(MAGIC.to_vec());
        let rank = self.rank() as u64;
        let (flags, kind) = match self.extent_kind() {
            ExtentKind::Scalar => (0, SCALAR),
            ExtentKind::Simple => (HAS_MAXIMA, SIMPLE),
            ExtentKind::Null => (0, NULL),
        };
        let (size_width, message_len, message_version) = (8, 4 + 16 * rank, 2);
        out.put(1, [size_width]).put(4, [message_len]).put(1, [message_version, rank, flags, kind]);
        out.put(8, self.dims().iter().chain(self.maxima()).copied());
        // A selection starts with its kind and the version of its layout.
        match &self.selection {
            Selection::None => out.put(4, [NONE, 1, 0, 0]),
            Selection::All => out.put(4, [ALL, 1, 0, 0]),
            Selection::Points(points) => {
                out.put(4, [POINTS, 2]).put(1, [8]).put(4, [rank]);
                out.put(8, [points.len()]).put(8, points.flat().iter().copied())
            }
            Selection::Hyperslab(tree) => {
                let slabs = self.regular_hyperslab();
                out.put(4, [HYPERSLAB, 3]).put(1, [if slabs.is_some() { IS_REGULAR } else { 0 }, 8]).put(4, [rank]);
                match slabs {
                    Some(slabs) => out.put(8, slabs.iter().flat_map(|s| [s.start, s.stride, s.count, s.block])),
                    None => out.put(8, [count_blocks(tree)]).put(8, Blocks::new(tree).flatten()),
                }
            }
        };
        out.0
    }

    /// Reads what [`Self::encode`] or `H5Sencode` wrote, in any version of the format. Ignores bytes after the end.
    ///
    /// # Errors
    /// [`Error::Malformed`] if the bytes are cut short or in another format; otherwise the error of building the
    /// space that they describe.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Reader(bytes);
        if input.take(2)? != MAGIC {
            return Err(Error::Malformed("not a dataspace"));
        }
        let width = input.width()?;
        let len = input.number(4)?;
        let space = Reader(input.take(len)?).extent(width)?;
        input.selection(&space)
    }
}

struct Writer(Vec<u8>);

impl Writer {
    fn put(&mut self, width: usize, numbers: impl IntoIterator<Item = u64>) -> &mut Self {
        for number in numbers {
            self.0.extend_from_slice(&number.to_le_bytes()[..width]);
        }
        self
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        self.0.split_off(..len as usize).ok_or(Error::Malformed("cut short"))
    }

    fn number(&mut self, width: u64) -> Result<u64> {
        self.take(width).map(little_endian)
    }

    fn numbers(&mut self, width: u64, count: u64) -> Result<Vec<u64>> {
        Ok(self.take(count.saturating_mul(width))?.chunks(width as usize).map(little_endian).collect())
    }

    fn width(&mut self) -> Result<u64> {
        Some(self.number(1)?).filter(|width| matches!(width, 2 | 4 | 8)).ok_or(Error::Malformed("unknown number size"))
    }

    fn extent(&mut self, width: u64) -> Result<Space> {
        let (version, rank, flags) = (self.number(1)?, self.number(1)?, self.number(1)?);
        let kind = match version {
            1 => self.take(5).map(|_| if rank == 0 { SCALAR } else { SIMPLE })?,
            2 => self.number(1)?,
            _ => return Err(Error::Malformed("unknown extent version")),
        };
        match (kind, rank) {
            (SCALAR, 0) => Ok(Space::scalar()),
            (NULL, 0) => Ok(Space::null()),
            (SIMPLE, 1..) => {
                let dims = self.numbers(width, rank)?;
                if flags & HAS_MAXIMA == 0 {
                    return Space::simple(&dims);
                }
                let maxima: Vec<_> = self.numbers(width, rank)?.into_iter().map(|max| widen(max, width)).collect();
                Space::resizable(&dims, &maxima)
            }
            _ => Err(Error::Malformed("unknown kind of extent")),
        }
    }

    fn selection(&mut self, space: &Space) -> Result<Space> {
        let (kind, version) = (self.number(4)?, self.number(4)?);
        // The older layouts have padding and a length here, which add nothing.
        let (flags, width) = match (kind, version) {
            (NONE | POINTS | HYPERSLAB | ALL, 1) => self.take(8).map(|_| (0, 4))?,
            (POINTS, 2) => (0, self.width()?),
            (HYPERSLAB, 2) => self.take(5).map(|header| (header[0].into(), 8))?,
            (HYPERSLAB, 3) => (self.number(1)?, self.width()?),
            _ => return Err(Error::Malformed("unknown kind or version of selection")),
        };
        let rank = space.rank() as u64;
        match kind {
            NONE => Ok(space.with_none()),
            ALL => Ok(space.with_all()),
            _ if self.number(4)? != rank => Err(Error::Malformed("the selection has another rank")),
            HYPERSLAB if flags == IS_REGULAR => {
                let slab = |n: &[u64]| Slab {
                    start: n[0],
                    stride: n[1],
                    count: widen(n[2], width),
                    block: widen(n[3], width),
                };
                let slabs: Vec<_> = self.numbers(width, 4 * rank)?.chunks(4).map(slab).collect();
                space.with_hyperslab(SetOp::Set, &slabs)
            }
            _ if flags != 0 => Err(Error::Malformed("unknown selection flags")),
            _ => match (kind, self.number(width)?) {
                (_, 0) => Ok(space.with_none()),
                (POINTS, count) => space.with_points(PointOp::Set, &self.numbers(width, count.saturating_mul(rank))?),
                (_, count) => space.with_blocks(&self.numbers(width, count.saturating_mul(2 * rank))?),
            },
        }
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// The largest number of any width stands for "unlimited".
fn widen(number: u64, width: u64) -> u64 {
    if number == UNLIMITED >> (64 - 8 * width) { UNLIMITED } else { number }
}
