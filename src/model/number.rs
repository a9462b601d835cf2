//! For `serde`, a number that may be infinite. JSON has none such, so text formats get `"inf"`, `"-inf"` or `"NaN"`.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

#[derive(Deserialize)]
#[serde(untagged)]
enum Written {
    Number(f64),
    Word(String),
}

pub fn serialize<S: Serializer>(value: &f64, out: S) -> Result<S::Ok, S::Error> {
    if value.is_finite() || !out.is_human_readable() { out.serialize_f64(*value) } else { out.collect_str(value) }
}

pub fn deserialize<'de, D: Deserializer<'de>>(source: D) -> Result<f64, D::Error> {
    if !source.is_human_readable() {
        return f64::deserialize(source);
    }
    match Written::deserialize(source)? {
        Written::Number(value) => Ok(value),
        Written::Word(word) => word.parse().map_err(D::Error::custom),
    }
}

/// An iteration's phase, by name. A binary format gets a unit, which takes no bytes where fields are known by their place, so
/// that what was stored without a phase still reads.
pub mod phase {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::{Choice, Phase};

    pub fn serialize<S: Serializer>(phase: &Phase, out: S) -> Result<S::Ok, S::Error> {
        if out.is_human_readable() { out.serialize_str(phase.name()) } else { out.serialize_unit() }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(source: D) -> Result<Phase, D::Error> {
        let named = match source.is_human_readable() {
            true => Phase::named(&String::deserialize(source)?),
            false => <()>::deserialize(source).map(|()| None)?,
        };
        Ok(named.unwrap_or_default())
    }
}

/// A field that came after data were first stored. A binary format gets a unit for it likewise, and so takes only its default.
pub mod later {
    use serde::ser::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<T: Serialize + Default + PartialEq, S: Serializer>(value: &T, out: S) -> Result<S::Ok, S::Error> {
        if out.is_human_readable() || *value == T::default() {
            return as_text(value, out);
        }
        Err(S::Error::custom("a binary format has no place for an intercept: store it apart and set it to 0"))
    }

    /// For a field that may be lost.
    pub fn as_text<T: Serialize, S: Serializer>(value: &T, out: S) -> Result<S::Ok, S::Error> {
        if out.is_human_readable() { value.serialize(out) } else { out.serialize_unit() }
    }

    pub fn deserialize<'de, T: Deserialize<'de> + Default, D: Deserializer<'de>>(source: D) -> Result<T, D::Error> {
        if source.is_human_readable() {
            T::deserialize(source)
        } else {
            <()>::deserialize(source).map(|()| T::default())
        }
    }
}
