//! The attributes of the `adm` executor. Use them through `adm-executor`'s `macros` feature, where
//! they are documented.
//!
//! They only write what a user could: a `Task`, a `TaskSet`, and calls of `spawn_static!`,
//! `Preemption::spawn` and `run`. Every time is a Rust expression that the compiler evaluates, so
//! nothing here knows the analysis. Tokens keep the user's spans, so errors point at the user's code.

#![forbid(unsafe_code)]

mod entry;
mod keys;
mod signature;
mod spawn;
mod task;

use proc_macro::TokenStream;
use quote::quote;

#[expect(missing_docs, reason = "documented where it is re-exported")]
#[proc_macro_attribute]
pub fn task(keys: TokenStream, item: TokenStream) -> TokenStream {
    let item = proc_macro2::TokenStream::from(item);
    let declaration = syn::parse2(item.clone()).map(|function| {
        task::expand(keys.into(), &function).unwrap_or_else(|error| task::refuse(&function, error))
    });
    let declaration = declaration.unwrap_or_else(syn::Error::into_compile_error);
    quote!(#item #declaration).into()
}

#[expect(missing_docs, reason = "documented where it is re-exported")]
#[proc_macro_attribute]
pub fn main(keys: TokenStream, item: TokenStream) -> TokenStream {
    let program = syn::parse(item).map(|function| {
        entry::expand(keys.into(), &function)
            .unwrap_or_else(|error| entry::refuse(&function, error))
    });
    program
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}

#[expect(missing_docs, reason = "documented where it is re-exported")]
#[proc_macro]
pub fn spawn(call: TokenStream) -> TokenStream {
    syn::parse::<spawn::Spawn>(call)
        .map_or_else(syn::Error::into_compile_error, |spawn| spawn.expand())
        .into()
}
