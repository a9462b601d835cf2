//! Options whose value is one of a few names. The command and Python read the names from here.

/// An enum that users spell by name.
pub trait Choice: Copy + Send + Sync + 'static {
    /// Each value, with its name and its description.
    const ALL: &'static [(Self, &'static str, &'static str)];

    /// The value of this name.
    fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|choice| choice.1 == name).map(|choice| choice.0)
    }
}

/// Declares a public enum, and makes it a [`Choice`] with the name that follows each variant.
macro_rules! choices {
    (
        $(#[$meta:meta])*
        pub enum $enum:ident { $($(#[doc = $doc:literal])+ $variant:ident = $name:literal $(($default:ident))?,)+ }
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $enum { $($(#[doc = $doc])+ $(#[$default])? $variant,)+ }

        impl $crate::model::choice::Choice for $enum {
            const ALL: &'static [(Self, &'static str, &'static str)] = &[$((Self::$variant, $name, concat!($($doc),+))),+];
        }
    };
}

pub(crate) use choices;
