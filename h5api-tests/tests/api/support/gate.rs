//! Buffers that stop a transfer half way, so that tests can prove overlap and order without a clock.
//!
//! The pages start out inaccessible, and the fault handler retries until they are not. The kernel would answer
//! `EFAULT` instead, so the transfer has to convert or decode. Only for a child process.

use std::{
    fs,
    sync::{
        OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
        mpsc,
    },
    thread,
    time::Duration,
};

use super::*;

const PAUSE: Duration = Duration::from_millis(1);

static GATES: [OnceLock<Gate>; 64] = [const { OnceLock::new() }; 64];

pub struct Gate {
    start: usize,
    length: usize,
    is_reached: AtomicBool,
}

extern "C" fn on_fault(signal: c_int, fault: *mut libc::siginfo_t, _: *mut c_void) {
    let address = unsafe { (*fault).si_addr() } as usize;
    match GATES.iter().filter_map(OnceLock::get).find(|gate| address.wrapping_sub(gate.start) < gate.length) {
        Some(gate) => {
            gate.is_reached.store(true, SeqCst);
            thread::sleep(PAUSE);
        }
        None => _ = unsafe { libc::signal(signal, libc::SIG_DFL) },
    }
}

impl Gate {
    /// A closed buffer that holds `bytes`.
    pub fn holding(bytes: &[u8]) -> &'static Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let (length, flags) = (bytes.len(), libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (on_fault as *const () as usize, libc::SA_SIGINFO);
            assert_eq!(libc::sigaction(libc::SIGSEGV, &raw const action, null_mut()), 0);
            let start = libc::mmap(null_mut(), length, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
            assert_ne!(start, libc::MAP_FAILED);
            start.copy_from(bytes.as_ptr().cast(), length);
            assert_eq!(libc::mprotect(start, length, libc::PROT_NONE), 0);
            GATES[MADE.fetch_add(1, SeqCst)].get_or_init(|| Self {
                start: start as usize,
                length,
                is_reached: false.into(),
            })
        }
    }

    pub fn buffer(&self) -> *mut c_void {
        self.start as *mut c_void
    }

    pub fn wait_until_reached(&self) {
        while !self.is_reached.load(SeqCst) {
            thread::sleep(PAUSE);
        }
    }

    pub fn open(&self) {
        assert_eq!(unsafe { libc::mprotect(self.buffer(), self.length, libc::PROT_READ | libc::PROT_WRITE) }, 0);
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.open();
        unsafe { std::slice::from_raw_parts(self.buffer().cast(), self.length) }.to_vec()
    }

    /// Runs `work` on another thread, which must go to sleep rather than finish. Then opens, and lets it finish.
    #[track_caller]
    pub fn assert_holds_up<T: Send>(&self, what: &str, work: impl FnOnce() -> T + Send) -> T {
        let (sender, receiver) = mpsc::channel();
        thread::scope(|scope| {
            let worker = scope.spawn(move || {
                sender.send(unsafe { libc::gettid() }).unwrap();
                silence_errors();
                work()
            });
            let status = format!("/proc/self/task/{}/stat", receiver.recv().unwrap());
            // One look could catch it in some short wait.
            let mut times_asleep = 0;
            while times_asleep < 20 && !worker.is_finished() {
                let is_asleep = fs::read_to_string(&status).is_ok_and(|status| status.contains(") S "));
                times_asleep = if is_asleep { times_asleep + 1 } else { 0 };
                thread::sleep(PAUSE);
            }
            assert!(!worker.is_finished(), "{what} did not wait for the transfer");
            self.open();
            worker.join().unwrap()
        })
    }
}

/// Datasets whose transfers a gate can stop: the file holds wider numbers than memory does.
pub mod gated {
    use super::*;

    pub const ELEMENTS: u64 = 40_000;
    pub const BYTES: usize = 4 * ELEMENTS as usize;
    pub const NAMES: [&str; 3] = ["contiguous", "chunked", "compressed"];

    pub fn whole() -> Transfer {
        Transfer::whole().typed(*H5T_NATIVE_INT32)
    }

    /// Natively makes a file with a dataset for each of `NAMES`, all of which hold `contents()`.
    pub fn file(sandbox: &Sandbox) -> std::path::PathBuf {
        let path = sandbox.path("gated.h5");
        let file = Access::native().create(&path);
        for (name, spec) in NAMES.into_iter().zip(Spec::new(*H5T_NATIVE_INT64, &[ELEMENTS]).in_each_layout(&[5000])) {
            file.create_dataset(name, &spec).write(&whole(), &contents());
        }
        path
    }

    pub fn contents() -> Vec<u8> {
        sample(0, BYTES)
    }

    pub fn target() -> &'static Gate {
        Gate::holding(&untouched(BYTES))
    }
}
