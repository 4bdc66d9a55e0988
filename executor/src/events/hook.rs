//! Where the application's event hook is kept.

use super::Event;

#[cfg(feature = "alloc")]
pub(crate) type Hook = alloc::boxed::Box<dyn FnMut(&Event)>;
#[cfg(not(feature = "alloc"))]
pub(crate) type Hook = &'static mut dyn FnMut(&Event);

#[cfg(feature = "alloc")]
pub(crate) fn store_hook(hook: impl FnMut(&Event) + Send + 'static) -> Hook {
    alloc::boxed::Box::new(hook)
}

#[cfg(not(feature = "alloc"))]
#[allow(unsafe_code)]
pub(crate) fn store_hook<F: FnMut(&Event) + Send + 'static>(hook: F) -> Hook {
    const {
        assert!(
            size_of::<F>() == 0,
            "with no allocator a hook cannot capture: keep its state in a static"
        );
    }
    core::mem::forget(hook);
    // SAFETY: `F` has no size, so any aligned pointer is valid for the one just forgotten.
    unsafe { core::ptr::NonNull::<F>::dangling().as_mut() }
}
