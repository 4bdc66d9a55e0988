//! Without `std` there are no simulations, so a trigger has no twins.

use super::trigger::Trigger;
use crate::kernel::Kernel;

pub(super) struct Key;

impl Key {
    pub(super) const fn new() -> Self {
        Self
    }
}

pub(super) fn for_caller<const N: usize, R>(
    trigger: &Trigger<N>,
    call: impl FnOnce(&Trigger<N>) -> R,
) -> R {
    call(trigger)
}

pub(super) fn for_task<const N: usize>(
    trigger: &'static Trigger<N>,
    _: &Kernel,
) -> &'static Trigger<N> {
    trigger
}

pub(super) fn dropped<const N: usize>(_: &Trigger<N>) -> u32 {
    0
}
