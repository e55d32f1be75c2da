//! Builds one canonical node from ascending slabs.

use super::{Node, Span, Spans, Tree};
use crate::space::{Result, Slab};

#[derive(Default)]
pub(in crate::space) struct Builder {
    /// Spans that can no longer change.
    closed: Vec<Span>,
    /// The span that the next block may extend.
    open: Option<Span>,
    /// The latest block. It is folded only once it is known not to touch the next.
    pending: Option<Span>,
}

impl Builder {
    /// One past the last coordinate pushed.
    pub(super) fn end(&self) -> u64 {
        self.pending.as_ref().map_or(0, |span| span.slab.end())
    }

    /// Adds a normal slab that starts at or after the end of the previous one, in constant time.
    pub(in crate::space) fn push(&mut self, slab: Slab, down: Option<&Tree>) {
        debug_assert!(slab.start >= self.end() && slab.block > 0 && slab == slab.normal());
        self.push_block(slab.start, slab.block, down);
        if slab.count == 1 {
            return;
        }
        self.fold_pending();
        let last = slab.count - 1;
        for index in 1..last {
            let open = self.fold(block_span(slab.block_start(index), slab.block, down));
            if open.count > 1 && open.stride == slab.stride {
                open.count += last - index - 1;
                break;
            }
        }
        self.push_block(slab.block_start(last), slab.block, down);
    }

    pub(in crate::space) fn finish(mut self) -> Result<Option<Tree>> {
        self.fold_pending();
        let Some(last) = self.open else { return Ok(None) };
        if self.closed.is_empty() {
            return Node::seal(Spans::One(last)).map(Some);
        }
        self.closed.push(last);
        Node::seal(Spans::Many(self.closed.into())).map(Some)
    }

    fn push_block(&mut self, start: u64, len: u64, down: Option<&Tree>) {
        match &mut self.pending {
            Some(span) if span.slab.end() == start && span.down.as_ref() == down => {
                span.slab = Slab::run(span.slab.start, span.slab.block + len);
            }
            _ => {
                self.fold_pending();
                self.pending = Some(block_span(start, len, down));
            }
        }
    }

    fn fold_pending(&mut self) {
        if let Some(span) = self.pending.take() {
            self.fold(span);
        }
    }

    /// Adds a finished block, and returns the slab that now ends with it.
    fn fold(&mut self, next: Span) -> &mut Slab {
        let span = match self.open.take() {
            Some(mut open) if continues(&open, &next) => {
                open.slab.stride = next.slab.start - open.slab.block_start(open.slab.count - 1);
                open.slab.count += 1;
                open
            }
            other => {
                self.closed.extend(other);
                next
            }
        };
        &mut self.open.insert(span).slab
    }
}

fn block_span(start: u64, len: u64, down: Option<&Tree>) -> Span {
    Span { slab: Slab::run(start, len), before: 0, down: down.cloned() }
}

fn continues(open: &Span, next: &Span) -> bool {
    let slab = open.slab;
    slab.block == next.slab.block
        && (slab.count == 1 || next.slab.start - slab.block_start(slab.count - 1) == slab.stride)
        && open.down == next.down
}
