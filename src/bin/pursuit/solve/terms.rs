//! The options that add terms to a problem: a loss, weights on the data, bounds, a ridge and several penalties.

use std::path::PathBuf;

use clap::ValueEnum;
use pursuit::Loss;
use pursuit::io::{self, Order};

use super::args::Sparsifier;
use super::inputs::{Sizes, blame, flatten};
use crate::common::{not_negative, positive};
use crate::failure::Failure;

#[derive(clap::Args)]
#[command(next_help_heading = "Problem")]
pub struct TermArgs {
    /// What a datum's misfit r costs, with --lambda or --penalty
    #[arg(long, default_value = "squares")]
    loss: LossName,
    /// The |r| past which --loss huber is linear
    #[arg(long, value_name = "DELTA", value_parser = positive, required_if_eq("loss", "huber"))]
    threshold: Option<f64>,
    /// The mean counts that --loss poisson adds to Ax [default: 0]
    #[arg(long, value_name = "B|FILE", value_parser = numbers)]
    background: Option<Numbers>,
    /// A weight for each datum. Zero leaves it out, even if it is NaN
    #[arg(long, value_name = "FILE")]
    pub data_weights: Option<PathBuf>,
    /// x is real and lies between these. Each is a number, which may be inf or -inf, or a file
    #[arg(long, num_args = 2, value_names = ["LOW", "HIGH"], value_parser = numbers, allow_hyphen_values = true, action = clap::ArgAction::Set)]
    pub bounds: Vec<Numbers>,
    /// Add ½ MU ‖x‖², with --lambda or --penalty
    #[arg(long, value_name = "MU", value_parser = not_negative, allow_negative_numbers = true)]
    pub ridge: Option<f64>,
    /// Add L‖Dx‖₁, where D is x, a name that --analysis takes, or a file. It may be repeated
    #[arg(long = "penalty", alias = "penalties", value_name = "L:D", value_parser = penalty, group = "sparsifier")]
    pub penalties: Vec<(f64, Transform)>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LossName {
    /// ½r², for Gaussian noise
    Squares,
    /// |r|, for outliers
    Absolute,
    /// Squares up to --threshold, and linear beyond
    Huber,
    /// The Kullback–Leibler divergence, for counts
    Poisson,
}

/// One number for all entries, or a file with one for each.
#[derive(Clone)]
pub enum Numbers {
    One(f64),
    File(PathBuf),
}

/// The D of a penalty.
#[derive(Clone)]
pub enum Transform {
    Identity,
    Named(Sparsifier),
    File(PathBuf),
}

/// What the options and their files hold, with a number for each of the solver's rows or unknowns.
#[derive(Default)]
pub struct Terms {
    pub loss: Loss,
    pub background: Option<Vec<f64>>,
    pub data_weights: Option<Vec<f64>>,
    pub bounds: Option<(Vec<f64>, Vec<f64>)>,
}

impl TermArgs {
    /// Whether none is given.
    pub fn is_empty(&self) -> bool {
        let has_lists = !self.bounds.is_empty() || !self.penalties.is_empty() || self.data_weights.is_some();
        self.loss == LossName::Squares && self.ridge.is_none() && !has_lists
    }

    /// Whether any has a number for each entry.
    #[cfg(feature = "mpi")]
    pub fn has_lists(&self) -> bool {
        self.data_weights.is_some()
            || self.bounds.iter().chain(&self.background).any(|own| matches!(own, Numbers::File(_)))
    }

    /// The first that does not go with the others, in a problem that `has_lambda` or not.
    pub fn fault(&self, has_lambda: bool) -> Option<&'static str> {
        let needs_lambda = self.loss != LossName::Squares || self.ridge.is_some();
        let faults = [
            (needs_lambda && !has_lambda, "--loss and --ridge go with --lambda or --penalty"),
            (self.threshold.is_some() && self.loss != LossName::Huber, "--threshold goes with --loss huber"),
            (self.background.is_some() && self.loss != LossName::Poisson, "--background goes with --loss poisson"),
        ];
        faults.into_iter().find(|(is_fault, _)| *is_fault).map(|(_, fault)| fault)
    }

    /// The solver has `width` rows for each datum: 2 for a real x under complex data.
    pub fn read(&self, sizes: &Sizes, width: usize) -> Result<Terms, Failure> {
        let loss = match self.loss {
            LossName::Squares => Loss::Squares,
            _ if width > 1 => return Err(Failure::Usage("--loss does not take a real x under complex data".into())),
            LossName::Absolute => Loss::Absolute,
            LossName::Huber => Loss::Huber { threshold: self.threshold.unwrap_or(f64::NAN) },
            LossName::Poisson => Loss::Poisson,
        };
        let read = |numbers: &Numbers, len: usize, what: &str| match numbers {
            Numbers::One(number) => Ok(vec![*number]),
            Numbers::File(path) => {
                let list: Vec<f64> = flatten(io::read_dense(path)?, Order::C, len, what)?;
                let fault = list.iter().position(|number| {
                    number.is_nan() || what == "measurements" && !(0.0..f64::INFINITY).contains(number)
                });
                fault.map_or(Ok(list.repeat(sizes.coupled())), |at| {
                    Err(blame(path.display(), format!("entry {at} is {}", list[at])))
                })
            }
        };
        let of_data = |numbers: &Numbers| read(numbers, sizes.rows, "measurements");
        let data_weights = self.data_weights.clone().map(|path| of_data(&Numbers::File(path))).transpose()?;
        let bounds = match &self.bounds[..] {
            [low, high] => Some((read(low, sizes.columns(), "unknowns")?, read(high, sizes.columns(), "unknowns")?)),
            _ => None,
        };
        Ok(Terms {
            loss,
            background: self.background.as_ref().map(of_data).transpose()?,
            data_weights: data_weights
                .map(|list| list.into_iter().flat_map(|weight| std::iter::repeat_n(weight, width)).collect()),
            bounds,
        })
    }
}

fn numbers(text: &str) -> Result<Numbers, String> {
    match text.parse::<f64>() {
        Ok(number) if !number.is_nan() => Ok(Numbers::One(number)),
        Err(_) if !text.starts_with('-') => Ok(Numbers::File(text.into())),
        _ => Err("it must be a number or a file".into()),
    }
}

fn penalty(text: &str) -> Result<(f64, Transform), String> {
    let (lambda, name) = text.split_once(':').ok_or("it must be a number, a colon and D, as in 0.1:tv")?;
    let named = Sparsifier::from_str(name, false).map_or_else(|_| Transform::File(name.into()), Transform::Named);
    Ok((not_negative(lambda)?, if name == "x" { Transform::Identity } else { named }))
}
