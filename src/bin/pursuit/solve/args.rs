//! The options of `pursuit solve`.

use std::path::{Display, Path, PathBuf};
use std::time::Duration;

use clap::{ArgGroup, ValueEnum};
use pursuit::operators::{Boundary, Wavelet};
use pursuit::{Method, Settings, System};

use super::terms::{self, TermArgs};
use crate::common::{LimitArgs, ReportArg, Shape, ThreadsArg, choice, not_negative, number, seconds};
use crate::failure::Failure;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("operator").args(["matrix", "transform", "kernel"])))]
#[command(group(ArgGroup::new("form").args(["sigma", "lambda", "tau"])))]
#[command(group(
    ArgGroup::new("sparsifier")
        .args(["analysis", "analysis_matrix"])
        .conflicts_with_all(["groups", "power", "sparsity", "start_dual", "basis"])
))]
pub struct Args {
    #[command(flatten)]
    pub threads: ThreadsArg,
    #[command(flatten)]
    pub report: ReportArg,

    /// The matrix A, dense or sparse
    #[arg(long, value_name = "FILE", help_heading = "Operator")]
    pub matrix: Option<PathBuf>,
    /// A is some rows of this unitary transform
    #[arg(long, requires_all = ["shape", "samples"], help_heading = "Operator")]
    pub transform: Option<Transform>,
    /// The grid of x, such as 4096 or 256x256
    #[arg(long, help_heading = "Operator")]
    pub shape: Option<Shape>,
    /// The rows of the transform: indices into the grid in C order, coordinates, or a mask
    #[arg(long, value_name = "FILE", requires = "transform", conflicts_with_all = ["matrix", "kernel"], help_heading = "Operator")]
    pub samples: Option<PathBuf>,
    /// Sample indices count from 1
    #[arg(long, requires = "samples", help_heading = "Operator")]
    pub one_based: bool,
    /// A convolves with this kernel, and x has the shape of the data. With no A at all, the data are denoised
    #[arg(long, value_name = "FILE", help_heading = "Operator")]
    pub kernel: Option<PathBuf>,
    /// What lies past the edges of x: periodic, zero or reflect [default: periodic]
    #[arg(long, requires = "kernel", conflicts_with_all = ["matrix", "transform"], help_heading = "Operator")]
    pub boundary: Option<Boundary>,

    /// The measurements y. Several columns are several vectors that share a support
    #[arg(long, value_name = "FILE", help_heading = "Files")]
    pub data: PathBuf,
    /// Solve for each column of the data, or each index of their last axis, on its own
    #[arg(long, conflicts_with_all = ["checkpoint", "start_dual"], help_heading = "Files")]
    pub each: bool,
    /// Where to write x
    #[arg(long, value_name = "FILE", help_heading = "Files")]
    pub out: PathBuf,
    /// Where to write the certificate z
    #[arg(long, value_name = "FILE", help_heading = "Files")]
    pub dual: Option<PathBuf>,
    /// Where to write the rest of the analysis form's certificate: the u with A*z = D*u
    #[arg(long, value_name = "FILE", help_heading = "Files")]
    pub subgradient: Option<PathBuf>,

    /// Denoising: allow ‖Ax − y‖ ≤ S. S is a norm, not a standard deviation: noise of level s on m data has S = s√m
    #[arg(long, value_name = "S", value_parser = not_negative, allow_negative_numbers = true, help_heading = "Problem")]
    pub sigma: Option<f64>,
    /// Lasso: minimise ½‖Ax − y‖² + L‖x‖₁. `cv` chooses L by cross-validation
    #[arg(long, value_name = "L", value_parser = lambda, allow_negative_numbers = true, help_heading = "Problem")]
    pub lambda: Option<Lambda>,
    /// Deals the rows into the folds of --lambda cv [default: 0]
    #[arg(long, help_heading = "Problem")]
    seed: Option<u64>,
    /// Minimise ‖Ax − y‖ subject to ‖x‖₁ ≤ T
    #[arg(long, value_name = "T", value_parser = not_negative, allow_negative_numbers = true, help_heading = "Problem")]
    pub tau: Option<f64>,
    /// x is real although A or y is complex
    #[arg(long, help_heading = "Problem")]
    pub real: bool,
    /// x is real and not negative
    #[arg(long, help_heading = "Problem")]
    pub nonnegative: bool,
    /// A weight for each entry of x, or for each group. Zero is no penalty
    #[arg(long, value_name = "FILE", help_heading = "Problem")]
    pub weights: Option<PathBuf>,
    /// A group number for each entry of x. The penalty is the sum of the groups' norms
    #[arg(long, value_name = "FILE", help_heading = "Problem")]
    pub groups: Option<PathBuf>,
    /// Penalise Σ|x|^P, for 0 < P ≤ 1. Below 1 there is no certificate
    #[arg(long, value_name = "P", value_parser = power, conflicts_with = "tau", help_heading = "Problem")]
    pub power: Option<f64>,
    /// Penalise the coefficients of x in this orthonormal wavelet: haar, or db1 to db10
    #[arg(long, value_name = "WAVELET", help_heading = "Problem")]
    pub basis: Option<Wavelet>,
    /// Penalise ‖Dx‖₁ for this D on the grid of x
    #[arg(long, value_name = "D", help_heading = "Problem")]
    pub analysis: Option<Sparsifier>,
    /// Penalise ‖Dx‖₁ for the matrix D in this file
    #[arg(long, value_name = "FILE", help_heading = "Problem")]
    pub analysis_matrix: Option<PathBuf>,
    #[command(flatten)]
    pub terms: TermArgs,

    #[command(flatten)]
    pub limits: LimitArgs,
    /// The variant of IRLS
    #[arg(long, default_value = "accelerated", help_heading = "Solver")]
    method: MethodName,
    /// The textbook method's estimate of the number of nonzeros
    #[arg(long, value_name = "S", required_if_eq("method", "textbook"), help_heading = "Solver")]
    sparsity: Option<usize>,
    /// The linear system of each step
    #[arg(long, default_value = "auto", value_parser = choice::<System>(), help_heading = "Solver")]
    system: System,
    /// Start from this x
    #[arg(long, value_name = "FILE", help_heading = "Solver")]
    pub start: Option<PathBuf>,
    /// The certificate that goes with --start
    #[arg(long, value_name = "FILE", requires = "start", help_heading = "Solver")]
    pub start_dual: Option<PathBuf>,
    /// Save the state here at intervals and on an early stop, and resume from it if it exists
    #[arg(long, value_name = "FILE", help_heading = "Solver")]
    pub checkpoint: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, requires = "checkpoint", help_heading = "Solver")]
    pub checkpoint_interval: Duration,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Transform {
    /// NumPy's fftn(norm="ortho")
    Fft,
    /// NumPy's ifftn(norm="ortho")
    Ifft,
    /// fft with the origin in the middle of both grids, as in MRI
    CenteredFft,
    /// SciPy's dctn(norm="ortho")
    Dct,
}

impl Transform {
    /// The row of the FFT on `grid` that a `sample` is. The inverse's row k is the FFT's row −k.
    pub fn row_of(self, mut sample: usize, grid: &[usize]) -> usize {
        let (mut row, mut stride) = (0, 1);
        for &len in grid.iter().rev().filter(|_| self == Self::Ifft) {
            (row, sample, stride) = (row + (len - sample % len) % len * stride, sample / len, stride * len);
        }
        row + sample * stride
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Lambda {
    Given(f64),
    CrossValidated,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Sparsifier {
    /// Isotropic total variation
    Tv,
    /// Total variation of the second order, which keeps smooth shading
    Hessian,
    /// The details of an undecimated db2 wavelet transform
    Wavelet,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum MethodName {
    /// Needs no tuning
    Accelerated,
    /// The paper's Algorithm 1
    Textbook,
}

impl Args {
    /// Whether x is real whatever A and y are.
    pub fn is_real(&self) -> bool {
        self.real || self.is_bounded()
    }

    fn is_bounded(&self) -> bool {
        self.nonnegative || !self.terms.bounds.is_empty()
    }

    /// The λ and D of --analysis, --analysis-matrix or each --penalty.
    pub fn penalties(&self) -> impl Iterator<Item = (f64, terms::Transform)> {
        let single =
            self.analysis.map(terms::Transform::Named).or(self.analysis_matrix.clone().map(terms::Transform::File));
        single.map(|d| (1.0, d)).into_iter().chain(self.terms.penalties.iter().cloned())
    }

    /// Whether the penalty is on a transform of x, or a sum.
    pub fn is_analysis(&self) -> bool {
        self.penalties().next().is_some() || self.basis.is_some() && self.is_bounded()
    }

    pub fn given_lambda(&self) -> Option<f64> {
        if let Some(Lambda::Given(lambda)) = self.lambda { Some(lambda) } else { None }
    }

    /// The seed of cross-validation, if that is asked for.
    pub fn validation_seed(&self) -> Option<u64> {
        (self.lambda == Some(Lambda::CrossValidated)).then(|| self.seed.unwrap_or(0))
    }

    /// Whether x has the shape of the data.
    pub fn restores(&self) -> bool {
        self.matrix.is_none() && self.transform.is_none()
    }

    /// The wavelet whose coefficients are the unknowns. Bounds cannot be said of those, so with any it is the analysis form's D.
    pub fn synthesis(&self) -> Option<Wavelet> {
        self.basis.filter(|_| !self.is_bounded())
    }

    /// The file that A comes from.
    pub fn operator_name(&self) -> Display<'_> {
        [&self.matrix, &self.samples, &self.kernel]
            .into_iter()
            .find_map(Option::as_deref)
            .unwrap_or(Path::new("A = I"))
            .display()
    }

    /// Refuses the options that do not go together, where `clap` cannot tell.
    pub fn check(&self) -> Result<(), Failure> {
        let penalties = &self.terms.penalties;
        let has_lambda = self.lambda.is_some() || !penalties.is_empty() && self.sigma.or(self.tau).is_none();
        let is_noisy = self.sigma.or(self.tau).is_some() || has_lambda;
        let has_synthesis_options = self.power.is_some() || self.groups.is_some() || self.start_dual.is_some();
        let needs_grid = self.penalties().any(|(_, d)| matches!(d, terms::Transform::Named(_)));
        let faults = [
            (
                self.restores() && self.kernel.is_none() && !is_noisy,
                "give --matrix, --kernel, or --transform with --shape and --samples; or to denoise, --sigma or --lambda",
            ),
            (
                self.matrix.is_some() && needs_grid && self.shape.is_none(),
                "--analysis needs --shape, as does --penalty",
            ),
            (!penalties.is_empty() && self.given_lambda().is_some(), "--penalty takes the place of --lambda"),
            (self.subgradient.is_some() && !self.is_analysis(), "--subgradient goes with --analysis or --penalty"),
            (self.seed.is_some() && self.validation_seed().is_none(), "--seed goes with --lambda cv"),
            (
                self.basis.is_some() && self.is_bounded() && has_synthesis_options,
                "--basis with --nonnegative or --bounds takes no --power, --groups or --start-dual",
            ),
        ];
        match faults
            .into_iter()
            .find(|(is_fault, _)| *is_fault)
            .map(|(_, fault)| fault)
            .or(self.terms.fault(has_lambda))
        {
            Some(fault) => Err(Failure::Usage(fault.into())),
            None => self.settings().map(drop),
        }
    }

    pub fn settings(&self) -> Result<Settings, Failure> {
        let mut settings = self.limits.settings();
        settings.system = self.system;
        let is_plain = self.sigma.or(self.tau).or(self.power).is_none()
            && self.lambda.is_none()
            && self.weights.as_ref().or(self.groups.as_ref()).or(self.start_dual.as_ref()).is_none()
            && !self.nonnegative
            && self.terms.is_empty();
        settings.method = match (self.method, self.sparsity) {
            (MethodName::Accelerated, None) => Method::Accelerated,
            (MethodName::Textbook, Some(sparsity)) if is_plain => Method::Textbook { sparsity },
            (MethodName::Textbook, _) => {
                return Err(Failure::Usage("--method textbook solves plain basis pursuit only".into()));
            }
            (MethodName::Accelerated, Some(_)) => {
                return Err(Failure::Usage("--sparsity goes with --method textbook: the default needs none".into()));
            }
        };
        Ok(settings)
    }
}

fn power(text: &str) -> Result<f64, String> {
    number(text, |value| value > 0.0 && value <= 1.0, "above 0 and at most 1")
}

fn lambda(text: &str) -> Result<Lambda, String> {
    match text {
        "cv" => Ok(Lambda::CrossValidated),
        _ => number(text, |value| value >= 0.0, "that is 0 or more, or cv").map(Lambda::Given),
    }
}
