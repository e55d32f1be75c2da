//! An n-dimensional array that is cut into boxes of one shape. The boxes, and the elements in each, are in row-major
//! order. Boxes that stick out of the array are stored whole.

use super::{LARGEST_CHUNK, MOST_DIMS};

pub(super) struct Tiling {
    pub(super) shape: Vec<usize>,
    pub(super) box_shape: Vec<usize>,
    element_size: usize,
}

/// Bytes that are together both in a box and in the array.
pub(super) struct Row {
    pub(super) in_box: usize,
    pub(super) in_array: usize,
    pub(super) len: usize,
}

impl Tiling {
    /// Gives `None` if a box is empty or larger than the array, or the array is too large.
    pub(super) fn new(shape: Vec<usize>, box_shape: Vec<usize>, element_size: usize) -> Option<Self> {
        let len = shape.iter().try_fold(element_size, |len, &dim| len.checked_mul(dim))?;
        let fits = shape.iter().zip(&box_shape).all(|(dim, side)| (1..=*dim).contains(side));
        (fits && len <= LARGEST_CHUNK).then_some(Self { shape, box_shape, element_size })
    }

    /// Doubles the sides in turn, from two elements on and from the last to the first, while a box has at most
    /// `most_bytes`.
    pub(super) fn choose(shape: &[usize], element_size: usize, most_bytes: usize) -> Self {
        let box_shape = shape.iter().map(|&dim| dim.min(2)).collect();
        let mut tiling = Self { shape: shape.to_vec(), box_shape, element_size };
        loop {
            let before = tiling.box_bytes();
            for (axis, &dim) in shape.iter().enumerate().rev() {
                let side = tiling.box_shape[axis];
                if tiling.box_bytes() / side * dim.min(2 * side) <= most_bytes {
                    tiling.box_shape[axis] = dim.min(2 * side);
                }
            }
            if tiling.box_bytes() == before {
                return tiling;
            }
        }
    }

    pub(super) fn array_bytes(&self) -> usize {
        self.shape.iter().product::<usize>() * self.element_size
    }

    pub(super) fn box_bytes(&self) -> usize {
        self.box_shape.iter().product::<usize>() * self.element_size
    }

    pub(super) fn padded_bytes(&self) -> usize {
        let padded = self.shape.iter().zip(&self.box_shape).map(|(dim, &side)| dim.next_multiple_of(side));
        padded.product::<usize>() * self.element_size
    }

    /// The part of a box that is inside the array.
    pub(super) fn rows(&self, mut index: usize) -> impl Iterator<Item = Row> {
        #[derive(Default, Clone, Copy)]
        struct Axis {
            at: usize,
            count: usize,
            box_stride: usize,
            array_stride: usize,
        }
        // The last axis comes first. Those along which rows follow each other without a gap are left out.
        let (mut axes, mut rank) = ([Axis::default(); MOST_DIMS], 0);
        let [mut box_stride, mut array_stride, mut len] = [self.element_size; 3];
        let (mut in_box, mut in_array) = (0, 0);
        for (&dim, &side) in self.shape.iter().zip(&self.box_shape).rev() {
            let start = index % dim.div_ceil(side) * side;
            index /= dim.div_ceil(side);
            let count = side.min(dim - start);
            if rank == 0 && (box_stride, array_stride) == (len, len) {
                len *= count;
            } else {
                axes[rank] = Axis { at: 0, count, box_stride, array_stride };
                rank += 1;
            }
            in_array += start * array_stride;
            (box_stride, array_stride) = (box_stride * side, array_stride * dim);
        }
        (0..axes[..rank].iter().map(|axis| axis.count).product::<usize>()).map(move |_| {
            let row = Row { in_box, in_array, len };
            for axis in &mut axes[..rank] {
                if axis.at + 1 < axis.count {
                    (axis.at, in_box, in_array) = (axis.at + 1, in_box + axis.box_stride, in_array + axis.array_stride);
                    break;
                }
                in_box -= axis.at * axis.box_stride;
                in_array -= axis.at * axis.array_stride;
                axis.at = 0;
            }
            row
        })
    }

    /// Fills `block` with one box of `array`, and with zeros where that sticks out.
    pub(super) fn gather<'a>(&self, array: &[u8], index: usize, block: &'a mut [u8]) -> &'a [u8] {
        let mut end = 0;
        for row in self.rows(index) {
            block[end..row.in_box].fill(0);
            end = row.in_box + row.len;
            block[row.in_box..end].copy_from_slice(&array[row.in_array..][..row.len]);
        }
        block[end..].fill(0);
        block
    }
}
