//! Processes for tests to harm, the limits to put on them, and what `/proc` says about them.

use std::{
    fs, io,
    os::unix::process::ExitStatusExt,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    process::ExitStatus,
    thread,
    time::Duration,
};

use crate::support::*;

const FORK_SECONDS: c_uint = 20;

pub fn set_watchdog(seconds: c_uint) {
    unsafe { libc::alarm(seconds) };
}

#[must_use]
pub struct Fork(libc::pid_t);

impl Fork {
    /// Runs `work` in a copy of this process, which ends without running exit handlers.
    pub fn run(work: impl FnOnce()) -> Self {
        let id = system(unsafe { libc::fork() });
        if id == 0 {
            set_watchdog(FORK_SECONDS);
            let failed = catch_unwind(AssertUnwindSafe(work)).is_err();
            unsafe { libc::_exit(failed.into()) };
        }
        Self(id)
    }

    pub fn wait(self) -> ExitStatus {
        let mut status = 0;
        system(unsafe { libc::waitpid(self.0, &raw mut status, 0) });
        ExitStatus::from_raw(status)
    }

    #[track_caller]
    pub fn assert_passes(self, context: &str) {
        let status = self.wait();
        assert!(status.success(), "the forked process ended with {status} (SIGALRM is a hang): {context}");
    }
}

/// The result of a system call that has to succeed.
#[track_caller]
pub fn system<T: PartialOrd + Default>(result: T) -> T {
    assert!(result >= T::default(), "{}", io::Error::last_os_error());
    result
}

/// The watchdog ends a wait for what never happens.
pub fn wait_until(mut happened: impl FnMut() -> bool) {
    while !happened() {
        thread::sleep(Duration::from_millis(1));
    }
}

/// Sets the soft limit, as far as the hard one allows, and returns it.
pub fn limit(resource: libc::__rlimit_resource_t, value: u64) -> u64 {
    let mut limits = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    system(unsafe { libc::getrlimit(resource, &raw mut limits) });
    limits.rlim_cur = value.min(limits.rlim_max);
    system(unsafe { libc::setrlimit(resource, &raw const limits) });
    limits.rlim_cur
}

/// Makes `calls` fail with `errno` in every thread from now on, as a container's seccomp profile does.
pub fn refuse(calls: &[libc::c_long], errno: c_int) {
    let step = |code: u32, k: u32, jf: u8| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        steps.push(step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, call as u32, 1));
        steps.push(step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ERRNO | errno as u32, 0));
    }
    steps.push(step(libc::BPF_RET | libc::BPF_K, libc::SECCOMP_RET_ALLOW, 0));
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    system(unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64) });
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_TSYNC);
    assert_eq!(system(unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program) }), 0);
}

/// Whether this machine allows io_uring at all. Many containers do not.
pub fn has_io_uring() -> bool {
    let mut parameters = [0_u64; 15];
    let ring = unsafe { libc::syscall(libc::SYS_io_uring_setup, 1, parameters.as_mut_ptr()) };
    ring >= 0 && unsafe { libc::close(ring as c_int) } == 0
}

/// The numbers of open descriptors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Descriptors {
    pub rings: usize,
    pub others: usize,
}

pub fn descriptors() -> Descriptors {
    let targets = fs::read_dir("/proc/self/fd").unwrap().map(|entry| fs::read_link(entry.unwrap().path()).unwrap());
    let (rings, others): (Vec<_>, Vec<_>) = targets.partition(|target| target == Path::new("anon_inode:[io_uring]"));
    Descriptors { rings: rings.len(), others: others.len() }
}

/// The folders of the connector's threads in `/proc`.
pub fn workers() -> Vec<PathBuf> {
    let tasks = fs::read_dir("/proc/self/task").unwrap().map(|entry| entry.unwrap().path());
    tasks.filter(|task| fs::read_to_string(task.join("comm")).is_ok_and(|name| name == "h5bypass\n")).collect()
}

/// The first word of a field in a task's `status`.
pub fn status_field(task: &Path, name: &str) -> String {
    let status = fs::read_to_string(task.join("status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap();
    value.split_whitespace().next().unwrap().to_owned()
}
