//! Up to eight flags in one byte, for state of which every task has a copy.

use core::cell::Cell;
use core::marker::PhantomData;

/// An enum whose discriminants are distinct bits of a byte.
pub(crate) trait Flag: Copy {
    fn bit(self) -> u8;
}

/// A set of the flags `F`. It belongs to one context.
pub(crate) struct Flags<F>(Cell<u8>, PhantomData<F>);

impl<F: Flag> Flags<F> {
    pub(crate) const fn new() -> Self {
        Self(Cell::new(0), PhantomData)
    }

    #[inline(always)]
    pub(crate) fn has(&self, flag: F) -> bool {
        self.0.get() & flag.bit() != 0
    }

    #[inline(always)]
    pub(crate) fn has_either(&self, one: F, other: F) -> bool {
        self.0.get() & (one.bit() | other.bit()) != 0
    }

    #[inline(always)]
    pub(crate) fn insert(&self, flag: F) {
        self.0.set(self.0.get() | flag.bit());
    }

    #[inline(always)]
    pub(crate) fn remove(&self, flag: F) {
        self.0.set(self.0.get() & !flag.bit());
    }

    #[inline(always)]
    pub(crate) fn set(&self, flag: F, is_set: bool) {
        self.0
            .set(self.0.get() & !flag.bit() | (u8::from(is_set) * flag.bit()));
    }

    /// Sets the flag, and returns whether it was clear before.
    #[inline(always)]
    pub(crate) fn raise(&self, flag: F) -> bool {
        let is_new = !self.has(flag);
        self.insert(flag);
        is_new
    }

    /// Clears the flag, and returns whether it was set before.
    #[inline(always)]
    pub(crate) fn take(&self, flag: F) -> bool {
        let was_set = self.has(flag);
        self.remove(flag);
        was_set
    }

    /// Sets this flag, and clears all others.
    #[inline(always)]
    pub(crate) fn set_only(&self, flag: F) {
        self.0.set(flag.bit());
    }

    /// Returns all the flags, for a comparison of several bytes at once.
    #[inline(always)]
    pub(crate) fn bits(&self) -> u8 {
        self.0.get()
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.0.set(0);
    }
}

/// Implements [`Flag`] for each of these enums.
macro_rules! flags {
    ($($name:ty),*) => {$(
        impl $crate::sync::flags::Flag for $name {
            #[inline(always)]
            fn bit(self) -> u8 {
                self as u8
            }
        }
    )*};
}
pub(crate) use flags;
