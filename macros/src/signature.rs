//! What a function must be like for the compiler to size its future, and for that to be `'static`.

use syn::visit::{self, Visit};
use syn::{Error, FnArg, Lifetime, Result, ReturnType, Signature, Type};

/// Refuses all but a safe, free `async fn` with no generic parameter.
pub(crate) fn check(signature: &Signature) -> Result<()> {
    if signature.asyncness.is_none() {
        return Err(Error::new_spanned(signature.fn_token, "write `async fn`"));
    }
    if let Some(keyword) = signature.unsafety {
        let message = "safe code starts this function: put `unsafe` blocks inside it instead";
        return Err(Error::new_spanned(keyword, message));
    }
    if !signature.generics.params.is_empty() {
        return Err(Error::new_spanned(&signature.generics, NOT_GENERIC));
    }
    if let Some(receiver) = signature.receiver() {
        let message = "this cannot be a method: write a free function that calls it";
        return Err(Error::new_spanned(receiver, message));
    }
    Ok(())
}

/// Refuses a task's arguments and output if they borrow for less than `'static`, or are generic.
pub(crate) fn check_types(signature: &Signature) -> Result<()> {
    let mut types = Types(Ok(()));
    for argument in &signature.inputs {
        if let FnArg::Typed(argument) = argument {
            types.visit_type(&argument.ty);
        }
    }
    types.visit_return_type(&signature.output);
    types.0
}

pub(crate) fn never_returns(signature: &Signature) -> bool {
    matches!(&signature.output, ReturnType::Type(_, output) if matches!(**output, Type::Never(_)))
}

const NOT_GENERIC: &str = "the compiler sizes this function's memory, so it cannot be generic: \
                           name the types here, and call the generic function inside";
const NOT_STATIC: &str = "a task outlives the code that spawns it: make this lifetime `'static`";

struct Types(Result<()>);

impl Visit<'_> for Types {
    fn visit_type(&mut self, ty: &Type) {
        match ty {
            Type::ImplTrait(_) => self.0 = Err(Error::new_spanned(ty, NOT_GENERIC)),
            Type::Reference(reference) if reference.lifetime.is_none() => {
                self.0 = Err(Error::new_spanned(ty, NOT_STATIC));
            }
            // A callback's own arguments may borrow for any time.
            Type::BareFn(_) => {}
            _ => visit::visit_type(self, ty),
        }
    }

    fn visit_parenthesized_generic_arguments(&mut self, _: &syn::ParenthesizedGenericArguments) {}

    /// An array's length or a constant argument.
    fn visit_expr(&mut self, _: &syn::Expr) {}

    fn visit_lifetime(&mut self, lifetime: &Lifetime) {
        if lifetime.ident == "_" {
            self.0 = Err(Error::new_spanned(lifetime, NOT_STATIC));
        }
    }
}
