//! `adm::spawn!`, and finding its uses in a function's body.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Attribute, Block, Error, Expr, Macro, Path, Result, Token};

/// `task(arguments)`, and for a preemptible task `, preemption`.
pub(crate) struct Spawn {
    task: Path,
    arguments: Punctuated<Expr, Token![,]>,
    preemption: Option<Expr>,
}

impl Parse for Spawn {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        const USAGE: &str = "write `spawn!(task(arguments))`, with a function that has \
                             `#[adm::task]`; if it is preemptible, `spawn!(task(arguments), PREEMPTION)`";
        let parts = Punctuated::<Expr, Token![,]>::parse_terminated(input)?;
        let mut rest = parts.iter().map(ungrouped);
        if let (Some(Expr::Call(call)), preemption, None) = (rest.next(), rest.next(), rest.next())
            && let Expr::Path(function) = ungrouped(&call.func)
            && function.qself.is_none()
        {
            return Ok(Self {
                task: function.path.clone(),
                arguments: call.args.clone(),
                preemption: preemption.cloned(),
            });
        }
        Err(Error::new_spanned(parts, USAGE))
    }
}

/// An expression that has come through `macro_rules!` is in an invisible group.
fn ungrouped(expression: &Expr) -> &Expr {
    match expression {
        Expr::Group(group) => ungrouped(&group.expr),
        other => other,
    }
}

impl Spawn {
    pub(crate) fn expand(&self) -> TokenStream {
        let (task, arguments) = (&self.task, &self.arguments);
        let preemption = match &self.preemption {
            Some(preemption) => quote!(#preemption),
            None => quote!(()),
        };
        quote_spanned!(task.span()=> <#task>::__spawn(#preemption, #arguments))
    }
}

/// A task that a body spawns.
pub(crate) struct Spawned {
    pub(crate) task: Path,
    /// For each of its spawns, the `cfg` predicate under which that is compiled.
    pub(crate) conditions: Vec<TokenStream>,
}

/// The tasks that `body` gives to `spawn!` or `adm::spawn!`, once each, in the order of the source.
pub(crate) fn spawned_in(body: &Block) -> Vec<Spawned> {
    let mut search = Search::default();
    search.visit_block(body);
    search.found
}

#[derive(Default)]
struct Search {
    found: Vec<Spawned>,
    /// The `cfg` predicates of the code around the place that is being searched.
    within: Vec<TokenStream>,
}

impl Search {
    /// Searches a piece of code under the `cfg` attributes with which it begins.
    fn enter(&mut self, code: &impl ToTokens, search: impl FnOnce(&mut Self)) {
        let leading = |input: ParseStream<'_>| {
            let attributes = Attribute::parse_outer(input)?;
            input.parse::<TokenStream>().map(|_| attributes)
        };
        let depth = self.within.len();
        for attribute in leading.parse2(code.to_token_stream()).unwrap_or_default() {
            if let (true, Ok(list)) = (
                attribute.path().is_ident("cfg"),
                attribute.meta.require_list(),
            ) {
                self.within.push(list.tokens.clone());
            }
        }
        search(self);
        self.within.truncate(depth);
    }

    /// Another macro's arguments, as those of `unwrap!` or `select!`, need not be Rust.
    fn search_tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        for (place, token) in tokens.iter().enumerate() {
            if let TokenTree::Group(group) = token {
                if ends_with_spawn(&tokens[..place])
                    && let Ok(spawn) = syn::parse2::<Spawn>(group.stream())
                {
                    self.note(spawn.task);
                }
                self.search_tokens(group.stream());
            }
        }
    }

    fn note(&mut self, task: Path) {
        let within = &self.within;
        let condition = quote!(all(#(#within),*));
        let text = |path: &Path| path.to_token_stream().to_string();
        match self
            .found
            .iter_mut()
            .find(|it| text(&it.task) == text(&task))
        {
            Some(known) => known.conditions.push(condition),
            None => self.found.push(Spawned {
                task,
                conditions: vec![condition],
            }),
        }
    }
}

/// Whether these end with `spawn!` or `adm::spawn!`, and not with another crate's.
fn ends_with_spawn(tokens: &[TokenTree]) -> bool {
    let last = &tokens[tokens.len().saturating_sub(5)..];
    let last: Vec<_> = last.iter().map(ToString::to_string).collect();
    match last.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [owner, ":", ":", "spawn", "!"] => owner == "adm",
        [.., "spawn", "!"] => true,
        _ => false,
    }
}

impl Visit<'_> for Search {
    fn visit_macro(&mut self, call: &Macro) {
        self.search_tokens(call.to_token_stream());
    }

    fn visit_stmt(&mut self, statement: &syn::Stmt) {
        self.enter(statement, |search| visit::visit_stmt(search, statement));
    }

    fn visit_expr(&mut self, expression: &Expr) {
        self.enter(expression, |search| visit::visit_expr(search, expression));
    }

    fn visit_arm(&mut self, arm: &syn::Arm) {
        self.enter(arm, |search| visit::visit_arm(search, arm));
    }

    fn visit_field_value(&mut self, field: &syn::FieldValue) {
        self.enter(field, |search| visit::visit_field_value(search, field));
    }
}
