//! Sets of CPUs, and the one that a thread is bound to.

/// As many as Linux can have. The C library's set ends at 1024.
const MOST_CPUS: usize = 8192;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct CpuSet([u64; MOST_CPUS / 64]);

impl CpuSet {
    pub(super) const NONE: Self = Self([0; MOST_CPUS / 64]);
    /// Binding a thread to this gives it all that its cgroup allows.
    pub(super) const ALL: Self = Self([u64::MAX; MOST_CPUS / 64]);

    /// Empty if there is no such thread. Zero is the calling one.
    pub(super) fn of_thread(id: libc::pid_t) -> Self {
        let mut set = Self::NONE;
        // SAFETY: the set has the size given.
        unsafe { libc::sched_getaffinity(id, size_of::<Self>(), set.0.as_mut_ptr().cast()) };
        set
    }

    pub(super) fn insert(&mut self, cpu: usize) {
        if let Some(word) = self.0.get_mut(cpu / 64) {
            *word |= 1 << (cpu % 64);
        }
    }

    pub(super) fn union(mut self, other: &Self) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word |= other);
        self
    }

    /// Binds the calling thread, and gives the set that it had. `None` if that changes nothing or is refused.
    pub(super) fn bind(&self) -> Option<Self> {
        let before = Self::of_thread(0);
        // SAFETY: the set has the size given.
        let set = || unsafe { libc::sched_setaffinity(0, size_of::<Self>(), self.0.as_ptr().cast()) } == 0;
        (before != *self && before != Self::NONE && set()).then_some(before)
    }

    /// How many of these CPUs the cgroup and its quota allow. The standard library knows that only for the calling
    /// thread, which is therefore bound to them for a moment.
    pub(super) fn usable(&self) -> usize {
        let before = self.bind();
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        before.map(|before| before.bind());
        count
    }
}
