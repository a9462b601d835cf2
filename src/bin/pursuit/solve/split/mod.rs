//! A solve that the ranks of an MPI job share. Each reads and writes its own part of the files.

mod matrix;
mod obstacles;
mod operand;
mod samples;
mod slabs;

use std::path::PathBuf;
use std::process::ExitCode;

use pursuit::io::{Finished, Format, Kind, Order, Output, View};
use pursuit::operators::RealSignal;
use pursuit::operators::distributed::{DistributedFft, Ranks, SlabFft};
use pursuit::{Complex, Real, Scalar};

use self::matrix::Matrix;
use self::operand::Operand;
use super::args::{Args, Transform};
use super::inputs::{self, Sizes, check_weights, common_kind, grid_of_columns, read_array, read_blur};
use super::outputs::{self, Outputs};
use super::picture::{Brightness, check_boundary};
use super::problem::Problem;
use crate::common::Shape;
use crate::failure::{Failure, Outcome};
use crate::team::places::Places;
use crate::team::writer::Spread;
use crate::team::{Piece, Shared, Team};

/// What A is made from.
enum Source {
    Matrix(Matrix),
    /// This rank's block of the samples.
    Fft(Vec<usize>),
    /// A kernel or the identity.
    Blur(inputs::Source),
}

/// A solve whose operator and data have yet to be read and given their type.
struct Job<'a> {
    args: &'a Args,
    team: &'a dyn Team,
    ranks: &'a Ranks,
    sizes: Sizes,
    /// Those of a kernel.
    widths: Option<Vec<usize>>,
    /// The first rank has them.
    outputs: Option<Outputs>,
    brightness: Option<Brightness>,
}

pub fn run(args: &Args, team: &dyn Team, ranks: &Ranks) -> Shared {
    if let Some(reason) = obstacles::of_options(args, team) {
        return Ok(Err(reason));
    }
    let outputs = team.agree(team.is_first().then(|| Outputs::open(args)).transpose())?;
    let (source, data, sizes, kind) = open(args, team)?;
    let widths =
        if let Source::Blur(inputs::Source::Kernel(_, widths)) = &source { Some(widths.clone()) } else { None };
    let facts = [&[sizes.rows, sizes.vectors, kind as usize], &sizes.grid[..], widths.as_deref().unwrap_or_default()];
    team.require_same(&facts.concat(), format!("{} or {}", args.operator_name(), args.data.display()))?;
    if let Some(reason) = obstacles::of_sizes(args, team, &sizes, widths.as_deref()) {
        return Ok(Err(reason));
    }
    team.agree(outputs.as_ref().map_or(Ok(()), |outputs| outputs.check_shapes(&sizes)))?;
    team.agree(sizes.require_memory(args, kind, team))?;
    let is_drawn = outputs.as_ref().is_some_and(|outputs| matches!(outputs.x.format(), Format::Png | Format::Gif));
    let brightness = match &source {
        Source::Blur(blur) if is_drawn => read_array(&args.data).map(|data| Brightness::of(&data, blur)),
        _ => Ok(None),
    };
    let job = Job { args, team, ranks, sizes, widths, outputs, brightness: team.agree(brightness)? };
    match kind {
        Kind::C32 => job.run_complex::<f32>(source, data),
        Kind::C64 => job.run_complex::<f64>(source, data),
        Kind::F32 => job.run_as::<f32, f32>(job.split(source)?, data),
        _ => job.run_as::<f64, f64>(job.split(source)?, data),
    }
    .map(Ok)
}

/// Opens A and y, and checks them against each other. Collective.
fn open(args: &Args, team: &dyn Team) -> Result<(Source, Operand, Sizes, Kind), Failure> {
    let matrix = team.agree(args.matrix.as_deref().map(Matrix::open).transpose())?;
    let data = team.agree(Operand::open(&args.data))?;
    let (rows, grid, kind, source) = match (matrix, &args.samples, &args.shape) {
        (Some(matrix), ..) => {
            let [rows, columns] = matrix.shape;
            (rows, team.agree(grid_of_columns(args, columns))?, Some(matrix.kind()), Source::Matrix(matrix))
        }
        (None, Some(path), Some(Shape(grid))) => {
            let block = samples::read(team, path, grid, args.one_based)?;
            let mut count = [block.len() as f64];
            team.sum(&mut count);
            (count[0] as usize, grid.clone(), None, Source::Fft(block))
        }
        _ => {
            let (blur, grid) = team.agree(read_blur(args, data.shape()))?;
            let kind = if let inputs::Source::Kernel(kernel, _) = &blur { Some(kernel.kind()) } else { None };
            (grid.iter().product(), grid, kind, Source::Blur(blur))
        }
    };
    let sizes = team.agree(Sizes::new(args, rows, grid, data.shape()))?;
    let kind = common_kind(args, [data.kind()].into_iter().chain(kind));
    Ok((source, data, sizes, kind))
}

impl Job<'_> {
    /// Any operator but an FFT.
    fn split<T: Scalar>(&self, source: Source) -> Result<Piece<T>, Failure> {
        match source {
            Source::Matrix(matrix) => matrix.split(self.team),
            Source::Blur(blur) => slabs::blur(self.args, self.ranks, &blur, &self.sizes.grid),
            Source::Fft(_) => unreachable!("an FFT makes the problem complex"),
        }
    }

    fn run_complex<R: Real>(&self, source: Source, data: Operand) -> Outcome {
        let piece: Piece<Complex<R>> = match source {
            Source::Fft(mut block) => {
                let (transform, grid) = (self.args.transform.unwrap_or(Transform::Fft), &self.sizes.grid);
                block.iter_mut().for_each(|sample| *sample = transform.row_of(*sample, grid));
                let (ranks, is_centered) = (self.ranks, transform == Transform::CenteredFft);
                if self.args.is_analysis() {
                    slabs::piece(
                        SlabFft::from_blocks(ranks, &slabs::long(grid), is_centered, &block)?,
                        SlabFft::distribution,
                    )
                } else {
                    slabs::piece(
                        DistributedFft::from_blocks(ranks, grid, is_centered, &block)?,
                        DistributedFft::distribution,
                    )
                }
            }
            source => self.split(source)?,
        };
        if self.args.is_real() {
            let operator = Box::new(RealSignal::new(piece.operator));
            self.run_as::<R, Complex<R>>(Piece { operator, columns: piece.columns }, data)
        } else {
            self.run_as::<Complex<R>, Complex<R>>(piece, data)
        }
    }

    /// This rank's entries of a file, if one is given.
    fn read<T: Scalar>(&self, path: &Option<PathBuf>, places: Places, what: &str) -> Result<Option<Vec<T>>, Failure> {
        let read = |path| self.team.agree(Operand::open(path))?.take(self.team, self.ranks, places, what);
        path.as_deref().map(read).transpose()
    }

    /// Solves for an x of type `T` from a y of type `Y`, which may be two of `T`.
    fn run_as<T: Scalar, Y: Scalar>(&self, piece: Piece<T>, data: Operand) -> Outcome {
        let &Self { args, team, ranks, ref sizes, .. } = self;
        let (operator, width) = (&*piece.operator, size_of::<Y>() / size_of::<T>());
        let partition = operator.partition().expect("a piece of a cluster is distributed");
        let columns = Places::Runs(&piece.columns, sizes.columns());
        let rows =
            if args.restores() { columns } else { Places::Rows { partition, width, len: operator.rows() / width } };

        let y: Vec<Y> = data.take(team, ranks, rows, "measurements")?;
        if rows.is_shared() {
            team.require_same(&y, args.data.display())?;
        } else if let Some(widths) = &self.widths {
            check_boundary(args, team, &slabs::long_widths(widths, &sizes.grid), &slabs::long(&sizes.grid), &y);
        }
        let start: Option<Vec<T>> = self.read(&args.start, columns, "unknowns")?;
        let start_dual: Option<Vec<Y>> = self.read(&args.start_dual, rows, "measurements")?;
        let weights: Option<Vec<f64>> = self.read(&args.weights, columns, "unknowns")?;
        if let Some((path, weights)) = args.weights.as_ref().zip(weights.as_ref()) {
            team.agree(check_weights(path, weights, columns.iter()))?;
        }
        let sparsifiers = slabs::sparsifiers::<T>(args, ranks, &sizes.grid)?;
        let bands = sparsifiers.iter().map(|own| own.d.as_ref().map_or(1, |d| d.rows() / d.cols())).sum::<usize>();
        let (outputs, height) = (self.outputs.as_ref(), [bands * sizes.columns()]);
        let of_subgradient = outputs.and_then(|outputs| outputs.subgradient.as_ref());
        team.agree(of_subgradient.map_or(Ok(()), |output| output.check_shape(&height)))?;

        let problem = Problem {
            operator,
            y: bytemuck::cast_slice(&y),
            start: start.as_deref(),
            start_dual: start_dual.as_deref().map(bytemuck::cast_slice),
            weights: weights.as_deref(),
            groups: None,
            vectors: 1,
            terms: &args.terms.read(sizes, width)?,
        };
        let sent_before = team.bytes_sent();
        let (mut solutions, subgradient) = match sparsifiers.is_empty() {
            true => (problem.solve(args, team)?, Vec::new()),
            false => problem.solve_analysis(args, team, &sparsifiers, bands * operator.cols())?,
        };
        let (solution, bytes_sent) = (solutions.remove(0)?, team.bytes_sent() - sent_before);

        let x = Spread { team, ranks, own: &solution.x, places: columns };
        let x = x.write(outputs.map(|outputs| &outputs.x), (&sizes.grid, Order::C, None), &|output, whole| {
            Ok(outputs::write_x(output, whole, &sizes.grid, self.brightness.as_ref())?)
        })?;
        let (dual, of_dual) = (bytemuck::cast_slice::<T, Y>(&solution.dual), outputs.and_then(|own| own.dual.as_ref()));
        let dual = args.dual.as_ref().map_or(Ok(None), |_| self.write(of_dual, dual, rows))?;
        let runs = slabs::band_runs(&piece.columns[0], bands, sizes.columns());
        let write = |_| self.write(of_subgradient, &subgradient, Places::Runs(&runs, height[0]));
        let subgradient = args.subgradient.as_ref().map_or(Ok(None), write)?;
        let ending = outputs::ending(&solution, team, bytes_sent);
        outputs.map_or(Ok(ExitCode::SUCCESS), |outputs| outputs.commit(ending, [x, dual, subgradient]))
    }

    /// Writes a vector of which this rank has its `own` entries.
    fn write<T: Scalar>(
        &self,
        output: Option<&Output>,
        own: &[T],
        places: Places,
    ) -> Result<Option<Finished>, Failure> {
        let (spread, shape) = (Spread { team: self.team, ranks: self.ranks, own, places }, [places.whole()]);
        spread.write(output, (&shape, Order::C, None), &|output, whole| {
            Ok(output.write(View::new(whole, &shape, Order::C))?)
        })
    }
}
