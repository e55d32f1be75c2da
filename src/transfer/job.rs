//! A transfer that needs nothing more from HDF5, and may run on any thread.

#![forbid(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use super::workspace::Workspace;
use super::{Decoding, Executor, Plain, Source, TransferError};
use crate::heap::HeapReader;
use crate::io::Mapping;

/// While it has a clone, the file that it was given for stays open.
pub(crate) type Lease = Arc<()>;

pub(crate) enum Job {
    Plain(Plain),
    Decode(Decoding, Source),
    /// A read whose conversion takes variable-length data from this heap.
    Variable(Box<Job>, Arc<HeapReader>),
    /// Reads into separate elements of one buffer, which threads share as if they were one.
    Parts(Vec<Job>, Executor, #[expect(dead_code, reason = "they are held to be dropped")] Vec<Lease>),
}

impl Job {
    /// Whether it is the end of a read whose earlier chunks have been delivered.
    pub(crate) fn is_remainder(&self) -> bool {
        matches!(self, Self::Decode(_, Source::Fetched(1.., _)))
    }

    /// Once this returns, neither the kernel nor a worker touches the user's buffer.
    pub(crate) fn run(&self) -> Result<(), TransferError> {
        match self {
            Self::Plain(plain) => plain.run(),
            Self::Decode(decoding, source) => decoding.run(source, || {}),
            Self::Variable(job, heap) => heap.finish(job.run()),
            Self::Parts(parts, executor, _) => run_together(parts, *executor),
        }
    }

    /// How many chunks it decodes.
    pub(crate) fn filtered_chunks(&self) -> u64 {
        match self {
            Self::Plain(_) => 0,
            Self::Decode(decoding, _) => decoding.plan.tiles(),
            Self::Variable(job, _) => job.filtered_chunks(),
            Self::Parts(parts, ..) => parts.iter().map(Self::filtered_chunks).sum(),
        }
    }

    /// The items that threads can share, what each costs, and how many threads may take them.
    fn shares(&self) -> (u64, u64, usize) {
        let ((items, cost), executor) = match self {
            Self::Plain(plain) => (plain.items(), &plain.executor),
            Self::Decode(decoding, source) => (decoding.items(source), &decoding.executor),
            // These share themselves out.
            Self::Variable(..) | Self::Parts(..) => return (1, u32::MAX.into(), usize::MAX),
        };
        (items, cost, executor.settings.nthreads)
    }

    fn run_items(&self, workspace: &mut Workspace, items: Range<u64>) -> Result<(), TransferError> {
        match self {
            Self::Plain(plain) => plain.run_items(workspace, items),
            Self::Decode(decoding, source) => decoding.run_items(source, workspace, items),
            Self::Variable(..) | Self::Parts(..) => self.run(),
        }
    }
}

fn run_together(parts: &[Job], mut executor: Executor) -> Result<(), TransferError> {
    if let [only] = parts {
        return only.run();
    }
    let (mut starts, mut cost) = (vec![0], 0_u64);
    for (items, each, threads) in parts.iter().map(Job::shares) {
        starts.push(starts[starts.len() - 1] + items);
        cost = cost.saturating_add(items.saturating_mul(each));
        executor.settings.nthreads = executor.settings.nthreads.min(threads);
    }
    let total = starts[parts.len()];
    executor.for_each(total, cost / total.max(1), || {}, &|workspace, mut items| {
        while !items.is_empty() {
            let part = starts.partition_point(|&start| start <= items.start) - 1;
            let end = items.end.min(starts[part + 1]);
            // It may be of another part's file.
            workspace.mapping = Mapping::default();
            parts[part].run_items(workspace, items.start - starts[part]..end - starts[part])?;
            items.start = end;
        }
        Ok(())
    })
}
