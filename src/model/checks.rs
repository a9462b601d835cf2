//! Refusing bad input, with a message that names it.

use pursuit_operators::Scalar;

use crate::Error;
use crate::numeric::reduce::Space;
use crate::numeric::vector::require_finite;

pub(crate) fn require(holds: bool, message: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Invalid(message())) }
}

pub(crate) fn require_len(found: usize, name: &str, len: usize, side: &str) -> Result<(), Error> {
    if found == len {
        Ok(())
    } else {
        Err(Error::Shape(format!("{name} has {found} entries and the problem has {len} {side}")))
    }
}

pub(crate) fn require_weights(
    weights: &[f64],
    name: &str,
    is_valid: fn(f64) -> bool,
    domain: &str,
) -> Result<(), Error> {
    require_finite(weights, &format!("the {name}s"))?;
    match weights.iter().position(|&weight| !is_valid(weight)) {
        Some(place) => Err(Error::Invalid(format!("{name} {place} is {}: it must be {domain}", weights[place]))),
        None => Ok(()),
    }
}

/// Refuses a `value` that is given and is negative or not finite.
pub(crate) fn require_not_negative(value: Option<f64>, name: &str) -> Result<(), Error> {
    let value = value.unwrap_or(0.0);
    require(value >= 0.0 && value.is_finite(), || format!("{name} is {value}: it must be finite and not negative"))
}

/// The error for a product that is not finite, on every process.
pub(crate) fn not_finite<T: Scalar>(vector: &[T], what: &str, space: Space) -> Error {
    space.agree(require_finite(vector, what)).err().unwrap_or_else(|| Error::NotFinite(format!("the size of {what}")))
}
