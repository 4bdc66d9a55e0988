//! The table of slots.

use core::ops::{Deref, DerefMut, Index, IndexMut};

use super::Slot;

/// The slots, by rank. Indexing them all shares one panic, where a slice's would each take flash.
pub(crate) struct Slots<'a>(pub(in crate::policy) &'a mut [Slot<'a>]);

#[cold]
#[inline(never)]
fn no_such_rank() -> ! {
    unreachable!()
}

impl<'a> Index<usize> for Slots<'a> {
    type Output = Slot<'a>;

    #[inline]
    fn index(&self, rank: usize) -> &Slot<'a> {
        self.0.get(rank).unwrap_or_else(|| no_such_rank())
    }
}

impl<'a> IndexMut<usize> for Slots<'a> {
    #[inline]
    fn index_mut(&mut self, rank: usize) -> &mut Slot<'a> {
        self.0.get_mut(rank).unwrap_or_else(|| no_such_rank())
    }
}

impl<'a> Deref for Slots<'a> {
    type Target = [Slot<'a>];

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.0
    }
}

impl DerefMut for Slots<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.0
    }
}
