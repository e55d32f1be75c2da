//! What a thread reuses from task to task: a ring, buffers and the state of codecs.

use std::cell::Cell;
use std::sync::Mutex;

use thread_local::ThreadLocal;

use super::batch::Lists;
use crate::filter::Scratch;
use crate::io::fork::{self, PerProcess};
use crate::io::{Buffer, Channel, Mapping, lock, pool, usable_cpus};

/// An idle thread keeps no buffer larger than this.
const KEPT_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Workspace {
    pub(super) channel: Channel,
    /// Bytes as they are in the file.
    pub(super) staging: Buffer,
    /// One decoded chunk.
    pub(super) chunk: Buffer,
    pub(super) filters: Scratch,
    pub(super) lists: Lists,
    /// Lasts for one transfer only.
    pub(super) mapping: Mapping,
    last_user: libc::pthread_t,
}

type Own = Cell<Option<Box<Workspace>>>;

/// A worker's own workspace, which needs no lock, and passes to a later worker when this one has ended.
///
/// `ThreadLocal` numbers threads under a mutex that a fork can leave locked. So neither a child nor any thread that may
/// fork comes here.
fn own() -> Option<&'static Own> {
    static OWN: ThreadLocal<Own> = ThreadLocal::new();
    (pool::is_worker() && fork::generation() == 0).then(|| OWN.get_or_default())
}

/// The program's threads share these, so that a thousand of them do not get a thousand rings.
#[allow(clippy::vec_box, reason = "they are large, and change hands for every task")]
fn idle() -> &'static Mutex<Vec<Box<Workspace>>> {
    static IDLE: PerProcess<Mutex<Vec<Box<Workspace>>>> = PerProcess::new();
    IDLE.get(Mutex::default)
}

fn take_idle(this_thread: libc::pthread_t) -> Option<Box<Workspace>> {
    let mut idle = lock(idle());
    // The one that this thread had last is likely still in its core's cache.
    let last_used = idle.iter().position(|workspace| workspace.last_user == this_thread);
    last_used.map(|place| idle.swap_remove(place)).or_else(|| idle.pop())
}

/// Runs `work` for a transfer that has `threads`.
pub(super) fn lend<T>(threads: usize, work: impl FnOnce(&mut Workspace) -> T) -> T {
    // SAFETY: `pthread_self` has no preconditions.
    let (own, this_thread) = (own(), unsafe { libc::pthread_self() });
    let mut workspace = own.and_then(Cell::take).or_else(|| take_idle(this_thread)).unwrap_or_default();

    let result = work(&mut workspace);

    workspace.mapping = Mapping::default();
    workspace.last_user = this_thread;
    workspace.staging.trim(KEPT_BYTES);
    workspace.chunk.trim(KEPT_BYTES);
    workspace.filters.trim(KEPT_BYTES);
    // A task within a task has left its own there meanwhile.
    if let Some(workspace) = if let Some(own) = own { own.replace(Some(workspace)) } else { Some(workspace) } {
        let mut idle = lock(idle());
        if idle.len() < threads.max(2 * usable_cpus()) {
            idle.push(workspace);
        }
    }
    result
}
