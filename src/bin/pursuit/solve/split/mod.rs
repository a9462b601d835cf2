//! A solve that the ranks of an MPI job share. Each reads and writes its own part of the files.

mod matrix;
mod operand;
mod places;
mod samples;
mod writer;

use std::fmt::Display;
use std::process::ExitCode;

use pursuit::io::Kind;
use pursuit::operators::RealSignal;
use pursuit::operators::distributed::Ranks;
use pursuit::{Complex, Real, Scalar};

use self::matrix::Matrix;
use self::operand::Operand;
use self::places::Places;
use self::samples::Samples;
use self::writer::Writer;
use super::args::{Args, Transform};
use super::inputs::{Sizes, blame, check_weights, common_kind, grid_of_columns};
use super::outputs::{self, Outputs};
use super::problem::Problem;
use crate::common::Shape;
use crate::failure::{Failure, Outcome};
use crate::team::{Piece, Team, can_split_fft};

/// What A is made from.
enum Source {
    Matrix(Matrix),
    Fft(Samples),
}

/// A solve whose operator and data have yet to be read and given their type.
struct Job<'a> {
    args: &'a Args,
    team: &'a dyn Team,
    ranks: &'a Ranks,
    sizes: Sizes,
    data: Operand,
    /// The first rank has them.
    outputs: Option<Outputs>,
}

pub fn run(args: &Args, team: &dyn Team, ranks: &Ranks) -> Outcome {
    let ending = match obstacle(args, team) {
        Some(reason) => Err(reason),
        None => team.on_own_cores(&args.threads, || share(args, team, ranks))?,
    };
    ending.or_else(|reason| team.leave_to_first(&reason, || super::run_alone(args)))
}

/// Why the problem cannot be split, as far as the options tell.
fn obstacle(args: &Args, team: &dyn Team) -> Option<String> {
    let what = match (args.transform, &args.shape) {
        _ if args.groups.is_some() => "groups".into(),
        _ if args.analysis.is_some() || args.analysis_matrix.is_some() => "the analysis form".into(),
        _ if !args.terms.is_empty() => "a loss, a ridge, bounds, data weights or --penalty".into(),
        _ if args.restores() => "a convolution or denoising".into(),
        _ if args.basis.is_some() => "a basis".into(),
        _ if args.each => "--each".into(),
        _ if args.validation_seed().is_some() => "cross-validation".into(),
        (Some(Transform::Dct), _) => "the DCT".into(),
        (Some(_), Some(grid)) if !can_split_fft(team, &grid.0) => format!("an FFT of shape {grid}"),
        _ => return None,
    };
    Some(format!("{what} cannot be split"))
}

/// Solves on all ranks, or finds in the files a reason why that cannot be done.
fn share(args: &Args, team: &dyn Team, ranks: &Ranks) -> Result<Result<ExitCode, String>, Failure> {
    let outputs = team.agree(team.is_first().then(|| Outputs::open(args)).transpose())?;
    let (source, data, sizes, kind) = team.agree(open(args))?;
    let names = format!("{} or {}", args.operator_name(), args.data.display());
    require_same(team, &[sizes.rows, sizes.columns(), sizes.vectors, kind as usize], names)?;
    if sizes.vectors > 1 {
        return Ok(Err("several vectors that share a support cannot be split".into()));
    } else if sizes.columns() < team.size() {
        return Ok(Err("there are fewer unknowns than ranks".into()));
    }
    team.agree(outputs.as_ref().map_or(Ok(()), |outputs| outputs.check_shapes(&sizes)))?;
    team.agree(sizes.require_memory(args, kind, team))?;
    let job = Job { args, team, ranks, sizes, data, outputs };
    match (source, kind) {
        (source, Kind::C32) => job.run_complex::<f32>(source),
        (Source::Matrix(matrix), Kind::F32) => job.run_as::<f32, f32>(matrix.split(team)?),
        (Source::Matrix(matrix), Kind::F64) => job.run_as::<f64, f64>(matrix.split(team)?),
        (source, _) => job.run_complex::<f64>(source),
    }
    .map(Ok)
}

/// Nodes may see different files under one name, and would then make different collective calls.
fn require_same<V: bytemuck::Pod>(team: &dyn Team, values: &[V], name: impl Display) -> Result<(), Failure> {
    let checksum = f64::from(crc32fast::hash(bytemuck::cast_slice(values)));
    let mut bounds = [checksum, -checksum];
    team.max(&mut bounds);
    if bounds[0] == -bounds[1] { Ok(()) } else { Err(blame(name, "it is not the same file on all ranks")) }
}

/// Opens A and y, and checks them against each other.
fn open(args: &Args) -> Result<(Source, Operand, Sizes, Kind), Failure> {
    let (rows, grid, matrix_kind, source) = match (&args.matrix, &args.samples, &args.shape) {
        (Some(path), ..) => {
            let matrix = Matrix::open(path)?;
            let [rows, columns] = matrix.shape;
            (rows, grid_of_columns(args, columns)?, Some(matrix.kind()), Source::Matrix(matrix))
        }
        (None, Some(path), Some(Shape(grid))) => {
            let samples = Samples::open(path, grid, args.one_based)?;
            (samples.count, grid.clone(), None, Source::Fft(samples))
        }
        _ => return Err(Failure::Usage("only --matrix and --transform can be split".into())),
    };
    let data = Operand::open(&args.data)?;
    let sizes = Sizes::new(args, rows, grid, data.shape())?;
    let kind = common_kind(args, [data.kind()].into_iter().chain(matrix_kind));
    Ok((source, data, sizes, kind))
}

impl Job<'_> {
    fn run_complex<R: Real>(self, source: Source) -> Outcome {
        let piece: Piece<Complex<R>> = match source {
            Source::Matrix(matrix) => matrix.split(self.team)?,
            Source::Fft(samples) => {
                let (transform, grid) = (self.args.transform.unwrap_or(Transform::Fft), &self.sizes.grid);
                let (piece, read) = samples.stream(|samples| {
                    let rows = &mut samples.map(|sample| transform.row_of(sample, grid));
                    Piece::of_fft(self.team, grid, transform == Transform::CenteredFft, rows)
                });
                self.team.agree(read)?;
                piece?
            }
        };
        if self.args.is_real() {
            let operator = Box::new(RealSignal::new(piece.operator));
            self.run_as::<R, Complex<R>>(Piece { operator, columns: piece.columns })
        } else {
            self.run_as::<Complex<R>, Complex<R>>(piece)
        }
    }

    /// Solves for an x of type `T` from a y of type `Y`, which may be two of `T`.
    fn run_as<T: Scalar, Y: Scalar>(self, piece: Piece<T>) -> Outcome {
        let Self { args, team, ranks, sizes, data, outputs } = self;
        let (operator, width) = (&*piece.operator, size_of::<Y>() / size_of::<T>());
        let partition = operator.partition().expect("a piece of a cluster is distributed");
        let columns = Places::Runs(&piece.columns, sizes.columns());
        let rows = Places::Rows { partition, width, len: operator.rows() / width };

        let y: Vec<Y> = team.agree(data.take(rows, "measurements"))?;
        if rows.is_shared() {
            require_same(team, &y, args.data.display())?;
        }
        let start: Option<Vec<T>> = team.agree(Operand::read(args.start.as_deref(), columns, "unknowns"))?;
        let start_dual: Option<Vec<Y>> = team.agree(Operand::read(args.start_dual.as_deref(), rows, "measurements"))?;
        let weights: Option<Vec<f64>> = team.agree(Operand::read(args.weights.as_deref(), columns, "unknowns"))?;
        if let Some((path, weights)) = args.weights.as_ref().zip(weights.as_ref()) {
            team.agree(check_weights(path, weights, columns.iter()))?;
        }

        let problem = Problem {
            operator,
            y: bytemuck::cast_slice(&y),
            start: start.as_deref(),
            start_dual: start_dual.as_deref().map(bytemuck::cast_slice),
            weights: weights.as_deref(),
            groups: None,
            vectors: 1,
            terms: &Default::default(),
        };
        let sent_before = team.bytes_sent();
        let solution = problem.solve(args, team)?.remove(0)?;
        let bytes_sent = team.bytes_sent() - sent_before;

        let writer = Writer { team, ranks };
        let x = writer.write(outputs.as_ref().map(|outputs| &outputs.x), &solution.x, columns, &sizes.grid)?;
        let dual = match args.dual {
            Some(_) => {
                let output = outputs.as_ref().and_then(|outputs| outputs.dual.as_ref());
                writer.write::<Y>(output, bytemuck::cast_slice(&solution.dual), rows, &[sizes.rows])?
            }
            None => None,
        };
        let ending = outputs::ending(&solution, team, bytes_sent);
        outputs.map_or(Ok(ExitCode::SUCCESS), |outputs| outputs.commit(ending, [x, dual, None]))
    }
}
