//! `--tol`, `--max-iterations` and `--time-limit`, and the parsers of values with a domain.

use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use pursuit::{Choice, Settings};

#[derive(clap::Args)]
#[command(next_help_heading = "Solver")]
pub struct LimitArgs {
    /// The bound on the relative gap and infeasibility [default: 1e-6; 1e-4 in single precision]
    #[arg(long, value_name = "T", value_parser = fraction, allow_negative_numbers = true)]
    pub tol: Option<f64>,
    /// The limit on outer iterations [default: 100000]
    #[arg(long, value_name = "K")]
    pub max_iterations: Option<usize>,
    /// The limit on the solve's time
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub time_limit: Option<Duration>,
}

impl LimitArgs {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.tolerance, settings.time_limit) = (self.tol, self.time_limit);
        settings.max_iterations = self.max_iterations.unwrap_or(settings.max_iterations);
        settings
    }
}

/// A finite number that `is_valid`. `domain` says which are.
pub fn number(text: &str, is_valid: fn(f64) -> bool, domain: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|&value: &f64| value.is_finite() && is_valid(value))
        .ok_or_else(|| format!("give a number {domain}"))
}

pub fn not_negative(text: &str) -> Result<f64, String> {
    number(text, |value| value >= 0.0, "that is 0 or more")
}

pub fn positive(text: &str) -> Result<f64, String> {
    number(text, |value| value > 0.0, "above 0")
}

fn fraction(text: &str) -> Result<f64, String> {
    number(text, |value| value > 0.0 && value < 1.0, "between 0 and 1")
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    not_negative(text).map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// One of the library's names for a `C`.
pub fn choice<C: Choice>() -> impl TypedValueParser<Value = C> {
    let values = C::ALL.iter().map(|&(_, name, help)| PossibleValue::new(name).help(help.trim()));
    PossibleValuesParser::new(values).try_map(|name| C::named(&name).ok_or("unknown name"))
}
