//! The thread's rounding and denormal mode.
//!
//! `fesetround` changes it, and so does loading some libraries built with `-ffast-math`. HDF5's
//! casts obey it and its portable routines do not, while our kernels all assume the default.

/// Whether this thread rounds to nearest, keeps denormals and traps nothing.
pub(crate) fn is_default() -> bool {
    register::read() & register::CONTROL == register::DEFAULT
}

/// Holds the thread in the default mode until dropped.
pub(crate) struct DefaultMode {
    restore: Option<register::Bits>,
}

impl DefaultMode {
    pub(crate) fn enter() -> Self {
        let restore = (!is_default()).then(register::read);
        if let Some(bits) = restore {
            register::write(bits & !register::CONTROL | register::DEFAULT);
        }
        Self { restore }
    }
}

impl Drop for DefaultMode {
    fn drop(&mut self) {
        if let Some(bits) = self.restore {
            register::write(bits);
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    pub(super) type Bits = u32;
    /// All of MXCSR but the sticky exception flags.
    pub(super) const CONTROL: Bits = 0xffc0;
    pub(super) const DEFAULT: Bits = 0x1f80;

    pub(super) fn read() -> Bits {
        let mut bits = 0;
        // SAFETY: stores four bytes into `bits`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut bits, options(nostack, preserves_flags)) };
        bits
    }

    pub(super) fn write(bits: Bits) {
        // SAFETY: only ever sets the mode that Rust assumes, or the one that the thread had.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const bits, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    pub(super) type Bits = u64;
    /// FPCR holds no status bits.
    pub(super) const CONTROL: Bits = Bits::MAX;
    pub(super) const DEFAULT: Bits = 0;

    pub(super) fn read() -> Bits {
        let bits;
        // SAFETY: reads a register that is open to user code.
        unsafe { asm!("mrs {}, fpcr", out(reg) bits, options(nomem, nostack, preserves_flags)) };
        bits
    }

    pub(super) fn write(bits: Bits) {
        // SAFETY: only ever sets the mode that Rust assumes, or the one that the thread had.
        unsafe { asm!("msr fpcr, {}", in(reg) bits, options(nostack)) };
    }
}
