//! Makes the README's and the manual's programs doctests.

macro_rules! pages {
    ($($name:ident = $path:literal,)*) => {
        $(#[doc = include_str!(concat!("../../", $path))] pub mod $name {})*
    };
}

pages! {
    readme = "README.md",
    attributes = "docs/attributes.md",
    tasks = "docs/tasks.md",
    systems = "docs/systems.md",
    overload = "docs/overload.md",
    testing = "docs/testing.md",
    recorder = "docs/recorder.md",
}
