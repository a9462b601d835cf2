//! Declaring a builder's option once: its field, its default and its method.

/// Declares a struct of `Option`s, all `None` by default, and for each a builder method of the same
/// name on the type that keeps the struct in its field `options`.
///
/// A line reads `name(parameters): StoredType = value;`.
macro_rules! options {
    (
        impl[$($bounds:tt)*] $builder:ty, $options:ident<$($parameter:tt),*>;
        $($(#[$doc:meta])* $name:ident($($argument:ident: $given:ty),*): $stored:ty = $value:expr;)+
    ) => {
        pub(super) struct $options<$($bounds)*> { $(pub $name: Option<$stored>,)+ }

        impl<$($bounds)*> Default for $options<$($parameter),*> {
            fn default() -> Self {
                Self { $($name: None,)+ }
            }
        }

        impl<$($bounds)*> $builder {$(
            $(#[$doc])*
            #[must_use]
            pub fn $name(mut self, $($argument: $given),*) -> Self {
                self.options.$name = Some($value);
                self
            }
        )+}
    };
}

pub(crate) use options;
