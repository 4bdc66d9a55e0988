//! `#[adm::main]`: the task set, and an entry point that runs the function on an executor.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Expr, Item, ItemFn, Result, Stmt, parse_quote};

use crate::keys::Keys;
use crate::spawn::{Spawned, spawned_in};
use crate::{signature, task};

pub(crate) fn expand(keys: TokenStream, function: &ItemFn) -> Result<TokenStream> {
    let mut keys = Keys::parse(keys)?;
    signature::check(&function.sig)?;
    let start = Start {
        entry: keys.take_value("entry")?,
        init: keys.take_value("init")?,
        port: keys.take_value("port")?,
    };
    start.check(function)?;
    let (set, chip, host) = (
        set(keys, function)?,
        start.on_chip(function),
        start.on_host(function),
    );
    Ok(quote!(#set #chip #host))
}

/// The error, and the function as it was written, but with a name that may be `async`.
pub(crate) fn refuse(function: &ItemFn, error: Error) -> TokenStream {
    let (error, name, body) = (
        error.into_compile_error(),
        &function.sig.ident,
        body(function),
    );
    quote!(#error fn #name() { #body })
}

/// `main::TASKS`. The keys that are left are methods of `Config`.
fn set(mut keys: Keys, function: &ItemFn) -> Result<TokenStream> {
    let (mut lists, mut checks) = (Vec::new(), Vec::new());
    for Spawned { task, conditions } in spawned_in(&function.block) {
        let tasks = quote_spanned!(task.span()=> &<#task>::TASKS);
        lists.push(quote!(#[cfg(any(#(#conditions),*))] #tasks));
        // For an Embassy task, the compiler would say only that the type is missing.
        let check = quote_spanned!(task.span()=> ::adm::__private::require_async(&#task));
        checks.push(quote!(#[cfg(any(#(#conditions),*))] #check;));
    }
    match keys.take_value("tasks")? {
        Some(Expr::Array(others)) => lists.extend(others.elems.iter().map(
            |tasks| quote_spanned!(tasks.span()=> ::adm::__private::Listed(#tasks).as_slice()),
        )),
        Some(other) => {
            let message = "write a list, as in `tasks = [logger::TASK, worker::TASKS]`";
            return Err(Error::new_spanned(other, message));
        }
        None => {}
    }
    if let Some(stretch) = keys.take_value("stretch")? {
        lists.push(quote!(&[::adm::Task::background("main").stretch(#stretch)]));
    }
    // The body may import the tasks that it spawns.
    let imports = function
        .block
        .stmts
        .iter()
        .filter(|it| matches!(it, Stmt::Item(Item::Use(_))));
    let imports = quote!(#(#imports)*);
    let (holder, visibility, name) = (task::holder(function), &function.vis, &function.sig.ident);
    Ok(quote! {
        #holder

        #[allow(unused_imports, long_running_const_eval)]
        const _: () = {
            const _: () = { #imports #(#checks)* };
            const __ADM_LISTS: &[&[::adm::Task]] = { #imports &[#(#lists),*] };
            const __ADM_COUNT: usize = ::adm::__private::count(__ADM_LISTS);
            static __ADM_TASKS: ::adm::TaskSet<__ADM_COUNT> = ::adm::TaskSet::with_config(
                ::adm::Config::new().policy(::adm::Policy::Isolated) #keys,
                ::adm::__private::joined(__ADM_LISTS),
            );

            impl #name {
                const __COUNT: usize = __ADM_COUNT;
                /// The task set.
                #visibility const TASKS: &'static ::adm::TaskSet<__ADM_COUNT> = &__ADM_TASKS;
            }
        };
    })
}

/// How the program begins.
struct Start {
    /// The attribute that makes a chip's entry point.
    entry: Option<Expr>,
    /// What runs before the executor, and gives the function's argument.
    init: Option<Expr>,
    port: Option<Expr>,
}

impl Start {
    fn check(&self, function: &ItemFn) -> Result<()> {
        let parameters = &function.sig.inputs;
        if parameters.len() > usize::from(self.init.is_some()) {
            let message = "`main` takes one argument with `init = ...`, and otherwise none; \
                           `adm::spawn!(task(arguments))` needs no `Spawner`";
            return Err(Error::new_spanned(parameters, message));
        }
        Ok(())
    }

    /// Statements that run `init`, and the call that makes the main future.
    fn future(&self, function: &ItemFn) -> (TokenStream, TokenStream) {
        let init = self.init.iter();
        let argument = function.sig.inputs.first().map(|_| quote!(__adm_argument));
        let body = body(function);
        (
            quote!(#body #(let __adm_argument = #init;)*),
            quote!(__adm_main(#argument)),
        )
    }

    fn on_host(&self, function: &ItemFn) -> TokenStream {
        let ItemFn {
            attrs, vis, sig, ..
        } = function;
        let (name, output, (before, future)) = (&sig.ident, &sig.output, self.future(function));
        quote! {
            #[cfg(not(target_os = "none"))]
            #(#attrs)*
            #vis fn #name() #output {
                #before
                ::adm::run(#name::TASKS, #future)
            }
        }
    }

    fn on_chip(&self, function: &ItemFn) -> TokenStream {
        let (attrs, name, (before, future)) =
            (&function.attrs, &function.sig.ident, self.future(function));
        let entry = match &self.entry {
            Some(entry) => quote!(#[#entry]),
            None => quote! {
                #[cfg_attr(target_arch = "arm", ::cortex_m_rt::entry)]
                #[cfg_attr(not(target_arch = "arm"), ::riscv_rt::entry)]
            },
        };
        let port = self
            .port
            .clone()
            .unwrap_or(parse_quote!(&::adm::port::Embassy));
        // With no `init`, the function itself starts the HAL, and with that the clock.
        let run = match self.init {
            Some(_) => quote!(::adm::Executor::run),
            None => quote!(::adm::__private::run_before_clock),
        };
        let future = if signature::never_returns(&function.sig) {
            quote!(async { #future.await })
        } else {
            let outlive = quote_spanned!(function.sig.output.span()=> ::adm::__private::outlive);
            quote!(async { #outlive(#future.await).await })
        };
        quote! {
            #[cfg(target_os = "none")]
            #(#attrs)*
            #entry
            fn #name() -> ! {
                static __ADM_EXECUTOR: ::adm::Executor<{ #name::__COUNT }> = ::adm::Executor::new();
                #before
                #run(&__ADM_EXECUTOR, #name::TASKS, #port, #future)
            }
        }
    }
}

/// The user's function under an inner name. Its attributes go on the outer one.
fn body(function: &ItemFn) -> TokenStream {
    let (mut signature, block) = (function.sig.clone(), &function.block);
    signature.ident = format_ident!("__adm_main");
    quote!(#signature #block)
}
