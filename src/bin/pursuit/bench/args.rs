//! The options of `pursuit bench`.

use std::str::FromStr;

use clap::ValueEnum;

use crate::common::{LimitArgs, ReportArg, Shape, ThreadsArg};

#[derive(clap::Args)]
pub struct Args {
    /// The kind of A
    #[arg(long, default_value = "fft")]
    pub operator: Family,
    /// The numbers of unknowns N, or their grids, such as 2^16,1e6,512x512 [default: three that take a moment]
    #[arg(short = 'n', long, aliases = ["n", "size", "shape"], value_name = "N", value_delimiter = ',', num_args = 1..)]
    sizes: Vec<Shape>,
    /// The measurements m: a count, or a fraction of N
    #[arg(short, long, alias = "m", value_name = "M", default_value = "0.25")]
    pub measurements: Amount,
    /// The nonzeros s of the planted signal: a count, or a fraction of m
    #[arg(short, long, alias = "s", value_name = "S", default_value = "0.1")]
    pub sparsity: Amount,
    /// The precision of the numbers. They are complex for the FFT, and otherwise real
    #[arg(long, default_value = "double")]
    pub precision: Precision,
    /// The same seed gives the same problem, on any number of threads or ranks
    #[arg(long, default_value_t = 0)]
    pub seed: u64,

    #[command(flatten)]
    pub threads: ThreadsArg,
    #[command(flatten)]
    pub report: ReportArg,
    #[command(flatten)]
    pub limits: LimitArgs,
}

impl Args {
    pub fn sizes(&self) -> Vec<Shape> {
        let usual = match self.operator {
            _ if !self.sizes.is_empty() => return self.sizes.clone(),
            Family::Fft | Family::Dct => [1 << 16, 1 << 18, 1 << 20],
            Family::Dense => [2000, 4000, 8000],
            Family::Sparse => [1 << 14, 1 << 16, 1 << 18],
        };
        usual.map(|len| Shape(vec![len])).into()
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Family {
    /// Random rows of the Fourier transform
    Fft,
    /// Random rows of the cosine transform
    Dct,
    /// A Gaussian matrix
    Dense,
    /// A matrix with eight entries of random sign in each column
    Sparse,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    #[value(alias = "f32")]
    Single,
    #[value(alias = "f64")]
    Double,
}

/// A count, or a fraction of some whole.
#[derive(Clone, Copy)]
pub enum Amount {
    Count(usize),
    Fraction(f64),
}

impl Amount {
    pub fn of(self, whole: usize) -> usize {
        match self {
            Self::Count(count) => count,
            Self::Fraction(fraction) => ((fraction * whole as f64).round() as usize).max(1),
        }
    }
}

impl FromStr for Amount {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |word: &str| word.trim().parse::<f64>().ok();
        let fraction =
            text.split_once('/').map_or(number(text), |(above, below)| Some(number(above)? / number(below)?));
        match (text.parse(), fraction) {
            (Ok(Shape(sizes)), _) if sizes.len() == 1 => Ok(Self::Count(sizes[0])),
            (_, Some(fraction)) if fraction > 0.0 && fraction <= 1.0 => Ok(Self::Fraction(fraction)),
            _ => Err("give a count, such as 5000 or 2^12, or a fraction up to 1.0, such as 0.25 or 1/4"),
        }
    }
}
