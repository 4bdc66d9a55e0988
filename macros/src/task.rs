//! `#[adm::task]`. It leaves the function as it is, and adds a type of the same name, which holds the
//! declaration and the function that `spawn!` calls. Whatever imports the one imports the other.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Error, Expr, FnArg, Ident, ItemFn, Result, ReturnType, Signature, parse_quote};

use crate::keys::{Key, Keys};
use crate::signature;

/// How the names of `Task`'s constructors begin. Any other key is one of its builder methods.
const KINDS: [&str; 4] = ["periodic", "sporadic", "service", "background"];

struct Declaration {
    name: Expr,
    kind: Key,
    methods: Keys,
    pool_size: Option<Expr>,
    /// In bytes, if it is preemptible.
    stack: Option<Expr>,
}

impl Declaration {
    fn parse(keys: TokenStream, function: &Ident) -> Result<Self> {
        let mut keys = Keys::parse(keys)?;
        let is_kind = |key: &str| KINDS.iter().any(|kind| key.starts_with(kind));
        let kind = keys.take(is_kind).ok_or_else(|| {
            let message = "say what releases this task: `periodic = PERIOD`, `periodic_hz = RATE`, \
                           `sporadic = LEAST_GAP`, `service = PERIOD` or `background`";
            Error::new(Span::call_site(), message)
        })?;
        if let Some(second) = keys.take(is_kind) {
            let message = format!("this task is `{}` already: remove one", kind.name);
            return Err(Error::new(second.name.span(), message));
        }
        let stack = keys.take_value("stack")?;
        match (keys.find("preemptible"), &stack, keys.find("stretch")) {
            (Some(key), None, _) => {
                let message = "a preemptible task has a stack of its own: add `stack = BYTES`";
                return Err(Error::new(key.name.span(), message));
            }
            (None, Some(stack), _) => {
                let message = "only a preemptible task has a stack: add `preemptible`";
                return Err(Error::new_spanned(stack, message));
            }
            (Some(_), _, Some(key)) => {
                let message = "a preemptible task has no stretch: remove this";
                return Err(Error::new(key.name.span(), message));
            }
            _ => {}
        }
        let own_name = function.unraw().to_string();
        Ok(Self {
            name: keys.take_value("name")?.unwrap_or(parse_quote!(#own_name)),
            pool_size: keys.take_value("pool_size")?,
            kind,
            stack,
            methods: keys,
        })
    }

    /// The expression for one `Task` of this name.
    fn task(&self, name: TokenStream) -> TokenStream {
        let (kind, arguments, methods) = (&self.kind.name, &self.kind.arguments, &self.methods);
        quote_spanned!(kind.span()=> ::adm::Task::#kind(#name, #arguments) #methods)
    }

    /// The expression for the array of every instance's `Task`.
    fn tasks(&self) -> TokenStream {
        let name = &self.name;
        let Some(size) = &self.pool_size else {
            let task = self.task(quote!(#name));
            return quote!([#task]);
        };
        let task = self.task(quote!(__ADM_NAMES.of(instance)));
        quote! {{
            const __ADM_NAMES: &::adm::__private::Names<
                { ::adm::__private::name_width(#name, #size) },
                { #size },
            > = &::adm::__private::Names::new(#name);
            let mut __adm_tasks = [::adm::Task::background(""); #size];
            let mut instance = 0;
            while instance < __adm_tasks.len() {
                __adm_tasks[instance] = #task;
                instance += 1;
            }
            __adm_tasks
        }}
    }
}

pub(crate) fn expand(keys: TokenStream, function: &ItemFn) -> Result<TokenStream> {
    let (visibility, name) = (&function.vis, &function.sig.ident);
    let declaration = Declaration::parse(keys, name)?;
    signature::check(&function.sig)?;
    signature::check_types(&function.sig)?;

    let tasks = declaration.tasks();
    let size = declaration.pool_size.clone().unwrap_or(parse_quote!(1));
    let only = declaration.pool_size.is_none().then(|| {
        quote! {
            /// The task's declaration.
            #visibility const TASK: ::adm::Task = Self::TASKS[0];
        }
    });
    let stacks = declaration.stack.as_ref().map(|bytes| {
        let stack = quote_spanned!(bytes.span()=> ::adm::Stack<{ #bytes }>);
        quote! {
            /// Each instance's stack.
            #visibility const STACKS: &'static [#stack; #size] = {
                static __ADM_STACKS: [#stack; #size] = [const { <#stack>::new() }; #size];
                &__ADM_STACKS
            };
        }
    });
    let (parameters, call) = forward(&function.sig);
    let (promise, start) = start(&declaration, &size, name, call);
    let (holder, output) = (holder(function), output(&function.sig));
    Ok(quote! {
        #holder

        #[allow(unused_braces, clippy::too_many_arguments)]
        impl #name {
            /// Each instance's declaration.
            #visibility const TASKS: [::adm::Task; #size] = ::adm::__private::checked(#tasks);
            #only
            #stacks

            #[doc(hidden)]
            #[inline]
            #visibility fn __spawn(
                __adm_promise: #promise,
                #parameters
            ) -> ::core::result::Result<::adm::JoinHandle<#output>, ::adm::SpawnError> {
                #start
            }
        }
    })
}

/// The error, and enough of a declaration that the code which uses the task adds no more.
pub(crate) fn refuse(function: &ItemFn, error: Error) -> TokenStream {
    let error = error.into_compile_error();
    if function.sig.receiver().is_some() {
        return error;
    }
    let (holder, name) = (holder(function), &function.sig.ident);
    let parameters = function.sig.inputs.iter().map(|_| quote!(_: impl Sized));
    quote! {
        #error
        #holder
        impl #name {
            pub const TASKS: [::adm::Task; 0] = [];
            pub const TASK: ::adm::Task = ::adm::Task::background("");
            pub fn __spawn(
                _: impl Sized,
                #(#parameters),*
            ) -> ::core::result::Result<::adm::JoinHandle<()>, ::adm::SpawnError> {
                ::core::unreachable!()
            }
        }
    }
}

/// The type that shares a function's name.
pub(crate) fn holder(function: &ItemFn) -> TokenStream {
    let (visibility, name) = (&function.vis, &function.sig.ident);
    quote! {
        /// What is declared on the function of this name.
        #[allow(non_camel_case_types, dead_code)]
        #visibility enum #name {}
    }
}

/// Parameters of the function's types, and a call of it with those.
fn forward(signature: &Signature) -> (TokenStream, TokenStream) {
    let (mut parameters, mut arguments) = (TokenStream::new(), TokenStream::new());
    for (place, parameter) in signature.inputs.iter().enumerate() {
        if let FnArg::Typed(parameter) = parameter {
            let conditions = parameter
                .attrs
                .iter()
                .filter(|it| it.path().is_ident("cfg"));
            let conditions = quote!(#(#conditions)*);
            let (name, ty) = (format_ident!("__adm_{place}"), &parameter.ty);
            parameters.extend(quote!(#conditions #name: #ty,));
            arguments.extend(quote!(#conditions #name,));
        }
    }
    let name = &signature.ident;
    (parameters, quote_spanned!(name.span()=> #name(#arguments)))
}

/// The type of `spawn!`'s second argument, and the code that starts `call` as a free instance.
fn start(
    declaration: &Declaration,
    size: &Expr,
    name: &Ident,
    call: TokenStream,
) -> (TokenStream, TokenStream) {
    let has_room = match declaration.stack {
        Some(_) => quote!(|it| ::adm::__private::is_free(&Self::STACKS[it])),
        None => quote!(|_| true),
    };
    let instance = match declaration.pool_size {
        Some(_) => quote!(::adm::__private::free_instance(&Self::TASKS, #has_room)?),
        None => quote!(0),
    };
    let (task, stack) = (
        quote!(Self::TASKS[__adm_free]),
        quote!(&Self::STACKS[__adm_free]),
    );
    let (promise, spawn) = if declaration.stack.is_some() {
        let preemption = quote!(__adm_promise.preemption());
        let spawn = quote_spanned!(name.span()=> #preemption.spawn(#task, #stack, #call));
        (quote!(impl ::adm::__private::Promise), spawn)
    } else {
        let spawn = quote!(::adm::spawn_static!(#task, #call, copies = #size));
        (quote!(impl ::core::marker::Sized), spawn)
    };
    (promise, quote!(let __adm_free = #instance; #spawn))
}

fn output(signature: &Signature) -> TokenStream {
    match &signature.output {
        _ if signature::never_returns(signature) => quote!(::adm::__private::Never),
        ReturnType::Type(_, output) => quote!(#output),
        ReturnType::Default => quote!(()),
    }
}
