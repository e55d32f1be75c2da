//! Takes numbers of any stride and byte order through the kernels, a cached block at a time.

use std::mem::MaybeUninit;

use super::kernel::{self, Kernel};
use super::rules::Corners;
use super::types::{Kind, Number, Order};
use super::{Run, bytes};

/// Numbers in a block. Few enough that reading the next block overlaps with writing this one.
const BLOCK: usize = 256;

#[repr(align(64))]
struct Scratch([MaybeUninit<u64>; BLOCK]);

/// Converts one numeric type to another.
#[derive(Clone, Copy, Debug)]
pub(super) struct NumberConversion {
    src: Number,
    dst: Number,
    /// Swap, convert, swap: those that are needed, from the front.
    stages: [Option<Kernel>; 3],
    corners: Corners,
}

impl NumberConversion {
    /// With no `kernel`, the sizes must be equal, and only the byte order changes.
    pub(super) fn new(src: Number, dst: Number, kernel: Option<Kernel>, corners: Corners) -> Self {
        let swap = |number: Number, other| kernel::swap(number.size).filter(|_| number.order != other);
        let stages = match kernel {
            Some(_) => [swap(src, Order::NATIVE), kernel, swap(dst, Order::NATIVE)],
            None => [swap(src, dst.order), None, None],
        };
        let mut needed = stages.into_iter().flatten();
        Self { src, dst, stages: std::array::from_fn(|_| needed.next()), corners }
    }

    pub(super) fn computes_floats(&self) -> bool {
        let Self { src, dst, .. } = self;
        (src.kind == Kind::Float || dst.kind == Kind::Float) && (src.kind, src.size) != (dst.kind, dst.size)
    }

    /// Converts bit patterns.
    pub(super) fn convert_values(&self, values: &[u64]) -> Vec<u64> {
        let src = self.src.encode(values);
        let mut dst = vec![0; values.len() * self.dst.size];
        let run = Run {
            src: src.as_ptr(),
            src_stride: self.src.size,
            dst: dst.as_mut_ptr(),
            dst_stride: self.dst.size,
            count: values.len(),
        };
        // SAFETY: each vector holds `count` packed elements.
        unsafe { self.apply(run) };
        self.dst.decode(&dst)
    }

    /// # Safety
    ///
    /// As for [`Conversion::run`](super::Conversion::run).
    pub(super) unsafe fn apply(&self, run: Run) {
        match self.stages {
            // SAFETY: the caller's promise; with no stage, the sizes are equal.
            [None, ..] => unsafe { bytes::copy(run, self.src.size) },
            [Some(only), None, _] if run.is_packed(self.src.size, self.dst.size) => {
                // SAFETY: the caller's promise, and the elements are packed.
                unsafe { only(run.src, run.dst, run.count, &self.corners) }
            }
            // SAFETY: the caller's promise.
            _ => unsafe { self.apply_in_blocks(run) },
        }
    }

    /// # Safety
    ///
    /// As for [`apply`](Self::apply), and there must be a stage.
    unsafe fn apply_in_blocks(&self, run: Run) {
        let (src_size, dst_size) = (self.src.size, self.dst.size);
        let gather = run.src_stride != src_size && run.count > 1;
        let scatter = run.dst_stride != dst_size && run.count > 1;
        let stages = self.stages.iter().flatten();
        let stage_count = stages.clone().count();
        let mut scratch = [const { Scratch([MaybeUninit::uninit(); BLOCK]) }; 2];
        let scratch = scratch.each_mut().map(|buffer| buffer.0.as_mut_ptr().cast::<u8>());

        for block in run.blocks(BLOCK) {
            let mut from = block.src;
            if gather {
                // SAFETY: a scratch buffer holds a block of the widest numbers.
                unsafe { bytes::copy(Run { dst: scratch[1], dst_stride: src_size, ..block }, src_size) };
                from = scratch[1];
            }
            for (i, stage) in stages.clone().enumerate() {
                let to = if i + 1 == stage_count && !scatter { block.dst } else { scratch[i % 2] };
                // SAFETY: each side is a packed block of the caller's or a scratch buffer, and
                // those take turns, so the sides differ.
                unsafe { stage(from, to, block.count, &self.corners) };
                from = to;
            }
            if scatter {
                // SAFETY: the last stage left the block packed in a scratch buffer.
                unsafe { bytes::copy(Run { src: from, src_stride: dst_size, ..block }, dst_size) };
            }
        }
    }
}
