//! Catching the panic of code that is not ours. Without `std` a panic stops the program.

pub(crate) use platform::{catch, resume};

#[cfg(feature = "std")]
mod platform {
    type Payload = alloc::boxed::Box<dyn core::any::Any + Send>;

    #[inline]
    pub(crate) fn catch<R>(code: impl FnOnce() -> R) -> Result<R, Payload> {
        std::panic::catch_unwind(core::panic::AssertUnwindSafe(code))
    }

    /// Carries on with a caught panic, unless another is under way: that would abort the process.
    pub(crate) fn resume(payload: Payload) {
        if !std::thread::panicking() {
            std::panic::resume_unwind(payload);
        }
    }
}

#[cfg(not(feature = "std"))]
mod platform {
    use core::convert::Infallible;

    #[inline]
    pub(crate) fn catch<R>(code: impl FnOnce() -> R) -> Result<R, Infallible> {
        Ok(code())
    }

    pub(crate) fn resume(_: Infallible) {}
}
