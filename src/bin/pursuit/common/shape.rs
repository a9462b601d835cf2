//! Shapes on the command line, such as `256x256`.

use std::fmt;
use std::str::FromStr;

/// The sizes of a grid. Parsed ones are all positive, and their product fits a `usize`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shape(pub Vec<usize>);

impl Shape {
    /// The number of points.
    pub fn len(&self) -> usize {
        self.0.iter().product()
    }
}

impl FromStr for Shape {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let words = text.trim().trim_matches(['(', ')', '[', ']']).split_terminator(['x', 'X', '×', ',']);
        let sizes: Option<Vec<usize>> = words.map(|word| size(word.trim()).filter(|&size| size > 0)).collect();
        let sizes = sizes.filter(|sizes| !sizes.is_empty() && !text.ends_with(['x', 'X', '×']));
        let sizes = sizes.ok_or("give positive sizes joined by x, such as 4096, 2^20 or 256x256")?;
        match sizes.iter().try_fold(1usize, |product, &size| product.checked_mul(size)) {
            Some(_) => Ok(Self(sizes)),
            None => Err("that is more points than any memory holds".into()),
        }
    }
}

/// `4096`, `2^12` or `1e7`.
fn size(word: &str) -> Option<usize> {
    if let Some((base, power)) = word.split_once('^') {
        base.parse::<usize>().ok()?.checked_pow(power.parse().ok()?)
    } else if let Some((factor, power)) = word.split_once(['e', 'E']) {
        10usize.checked_pow(power.parse().ok()?)?.checked_mul(factor.parse().ok()?)
    } else {
        word.parse().ok()
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes: Vec<_> = self.0.iter().map(usize::to_string).collect();
        f.pad(&if sizes.is_empty() { "1".into() } else { sizes.join("x") })
    }
}

#[cfg(test)]
mod tests {
    use super::Shape;

    #[test]
    fn reads_the_usual_spellings() {
        for text in ["256x1000", "256X1000", "256 × 1000", "256,1000", "(256, 1000)", "2^8x1e3"] {
            assert_eq!(text.parse(), Ok(Shape(vec![256, 1000])), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_no_grid() {
        for text in ["", "x", "4x", "0x4", "-4", "2.5", "2^64", "2^40x2^40"] {
            assert!(text.parse::<Shape>().is_err(), "{text}");
        }
    }
}
