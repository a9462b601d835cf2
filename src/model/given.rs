//! Optional values on their way from a front end to a builder.

/// Calls each `method` of a builder whose value is `Some`. For the command and the bindings, and not a stable interface.
#[doc(hidden)]
#[macro_export]
macro_rules! with_given {
    ($builder:expr, $($method:ident: $value:expr),* $(,)?) => {{
        let mut builder = $builder;
        $(if let Some(value) = $value {
            builder = builder.$method(value);
        })*
        builder
    }};
}
