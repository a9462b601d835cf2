//! Picking one variable from a file that holds several.

use super::error::{Result, bail, quoted, sizes};

/// The most variables that a file may list, fields of structures included.
pub(super) const MAX_VARIABLES: usize = 10_000;
/// How deep structures and groups are searched.
pub(super) const MAX_DEPTH: usize = 8;

/// What a file holds: each name, with its shape if it is numeric and else with what it is instead.
#[derive(Default)]
pub(super) struct Listing(Vec<(String, Result<Vec<usize>, String>)>);

impl Listing {
    pub fn add(&mut self, name: &str, shape: Result<Vec<usize>, String>) -> Result<()> {
        if self.0.len() == MAX_VARIABLES {
            bail!("it has more than {MAX_VARIABLES} variables, which is the limit");
        }
        self.0.push((name.into(), shape));
        Ok(())
    }

    /// The name that was asked for, or else that of the only numeric variable.
    pub fn choose(&self, wanted: Option<&str>) -> Result<&str> {
        let mut matches = self.0.iter().filter(|(name, shape)| wanted.map_or(shape.is_ok(), |wanted| wanted == name));
        match (matches.next(), wanted) {
            (Some((_, Err(what))), _) => bail!("it is {what}, and numbers are needed"),
            (Some((name, _)), _) if wanted.is_some() || matches.next().is_none() => Ok(name),
            (Some(_), _) => bail!("it has several variables, so name one as FILE:NAME. It has {}", self.describe()),
            (None, Some(name)) => bail!("it has no array called `{name}`. It has {}", self.describe()),
            (None, None) => bail!("it has no numeric variable. It has {}", self.describe()),
        }
    }

    fn describe(&self) -> String {
        const SHOWN: usize = 20;
        let describe = |(name, shape): &(String, Result<Vec<usize>, String>)| {
            format!("{} ({})", quoted(name.as_bytes()), shape.as_deref().map_or_else(String::clone, sizes))
        };
        let shown = self.0.iter().take(SHOWN).map(describe).collect::<Vec<_>>().join(", ");
        match self.0.len() {
            0 => "nothing".into(),
            1..=SHOWN => shown,
            all => format!("{shown} and {} more", all - SHOWN),
        }
    }
}

/// Whether MATLAB accepts `name` for a variable.
pub(super) fn is_identifier(name: &str) -> bool {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    plain && name.len() <= 63 && name.starts_with(char::is_alphabetic)
}
