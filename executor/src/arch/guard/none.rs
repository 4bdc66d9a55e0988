//! No guard in hardware: an overflow is found at the next switch.

#![allow(unsafe_code, dead_code)]

pub(crate) struct Aligned;

pub(crate) struct Room;

impl Room {
    pub(crate) const fn new() -> Self {
        Self
    }
}

pub(crate) struct Guard;

impl Guard {
    #[inline]
    pub(crate) unsafe fn new(_: &'static Room, _: &'static str) -> Result<Self, &'static str> {
        Ok(Self)
    }

    #[inline]
    pub(crate) fn during<R>(&self, run: impl FnOnce() -> R) -> R {
        run()
    }
}

pub(crate) fn report() {}
