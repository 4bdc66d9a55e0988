//! An attribute's list of keys. Those that the attribute does not take for itself are calls of a
//! builder's methods.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote_spanned};
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, Ident, Result, Token, parenthesized, token};

/// `name`, `name = argument` or `name(arguments)`. It prints as the call `name(arguments)`.
pub(crate) struct Key {
    pub(crate) name: Ident,
    pub(crate) arguments: Punctuated<Expr, Token![,]>,
    /// Only the form with parentheses may be given more than once.
    repeats: bool,
}

impl Parse for Key {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let (name, repeats) = (input.parse()?, input.peek(token::Paren));
        let mut arguments = Punctuated::new();
        if repeats {
            let inside;
            parenthesized!(inside in input);
            arguments = Punctuated::parse_terminated(&inside)?;
        } else if input.parse::<Option<Token![=]>>()?.is_some() {
            arguments.push(input.parse()?);
        }
        Ok(Self {
            name,
            arguments,
            repeats,
        })
    }
}

impl ToTokens for Key {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self {
            name, arguments, ..
        } = self;
        let arguments = arguments.iter().map(|argument| match argument {
            // In a pool's loop it would not be `'static` otherwise.
            Expr::Reference(_) => quote_spanned!(name.span()=> const { #argument }),
            _ => argument.to_token_stream(),
        });
        tokens.extend(quote_spanned!(name.span()=> #name(#(#arguments),*)));
    }
}

/// The keys that have not been taken yet, in the order given.
pub(crate) struct Keys(Vec<Key>);

impl Keys {
    pub(crate) fn parse(tokens: TokenStream) -> Result<Self> {
        let mut keys: Vec<Key> = Vec::new();
        for key in Punctuated::<Key, Token![,]>::parse_terminated.parse2(tokens)? {
            let clashes = |other: &Key| other.name == key.name && !(other.repeats && key.repeats);
            if keys.iter().any(clashes) {
                return Err(twice(&key));
            }
            keys.push(key);
        }
        Ok(Self(keys))
    }

    pub(crate) fn find(&self, name: &str) -> Option<&Key> {
        self.0.iter().find(|key| key.name == name)
    }

    /// Removes the first key whose name is `wanted`.
    pub(crate) fn take(&mut self, wanted: impl Fn(&str) -> bool) -> Option<Key> {
        let place = self
            .0
            .iter()
            .position(|key| wanted(&key.name.to_string()))?;
        Some(self.0.remove(place))
    }

    /// Removes `name = value`, and gives the value.
    pub(crate) fn take_value(&mut self, name: &str) -> Result<Option<Expr>> {
        let Some(key) = self.take(|it| it == name) else {
            return Ok(None);
        };
        if let Some(again) = self.find(name) {
            return Err(twice(again));
        }
        if key.arguments.len() != 1 {
            let message = format!("write `{name} = ...`, with one value");
            return Err(Error::new(key.name.span(), message));
        }
        Ok(key.arguments.into_iter().next())
    }
}

/// Prints as a chain of method calls.
impl ToTokens for Keys {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        for key in &self.0 {
            tokens.extend(quote_spanned!(key.name.span()=> .#key));
        }
    }
}

fn twice(key: &Key) -> Error {
    let message = format!("`{}` is given twice: remove one", key.name);
    Error::new(key.name.span(), message)
}
