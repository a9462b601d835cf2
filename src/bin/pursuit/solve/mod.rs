//! `pursuit solve`.

mod args;
mod inputs;
mod operator;
mod outputs;
mod problem;
#[cfg(feature = "mpi")]
mod split;

pub use args::Args;
use pursuit::io::{Array, Data, Kind, Order, View};
use pursuit::operators::RealSignal;
use pursuit::{Complex, Real, Scalar};

use self::inputs::{Inputs, Sizes, Source, check_weights, flatten, read_array, read_groups, read_matrix};
use self::outputs::Outputs;
use self::problem::Problem;
use crate::failure::{Failure, Outcome};
use crate::team::{Alone, Boxed, Team};

pub fn run(args: &Args, team: &dyn Team) -> Outcome {
    args.settings()?;
    team.agree(args.threads.install())?;
    #[cfg(feature = "mpi")]
    if let Some(ranks) = team.ranks() {
        return split::run(args, team, ranks);
    }
    run_alone(args)
}

fn run_alone(args: &Args) -> Outcome {
    let outputs = Outputs::open(args)?;
    let sparsifier = args.analysis_matrix.as_deref().map(read_matrix).transpose()?;
    let Inputs { source, data, sizes, kind } = Inputs::read(args, sparsifier.as_ref())?;
    outputs.check_shapes(&sizes)?;
    sizes.require_memory(args, kind, &Alone)?;
    let job = Job { args, sizes, data, sparsifier, outputs };
    match kind {
        Kind::F32 => job.run_as::<f32, f32>(|sizes| operator::any(source, sizes)),
        Kind::C32 => job.run_complex::<f32>(source),
        Kind::C64 => job.run_complex::<f64>(source),
        _ => job.run_as::<f64, f64>(|sizes| operator::any(source, sizes)),
    }
}

/// A solve on one process, whose operator and data have yet to be given their type.
struct Job<'a> {
    args: &'a Args,
    sizes: Sizes,
    data: Array,
    sparsifier: Option<Data>,
    outputs: Outputs,
}

impl Job<'_> {
    fn run_complex<R: Real>(self, source: Source) -> Outcome {
        if self.args.is_real() {
            self.run_as::<R, Complex<R>>(|sizes| Ok(Box::new(RealSignal::new(operator::complex::<R>(source, sizes)?))))
        } else {
            self.run_as::<Complex<R>, Complex<R>>(|sizes| operator::complex(source, sizes))
        }
    }

    /// Solves for an x of type `T` from a y of type `Y`. They differ for a real signal under
    /// complex measurements, whose operator sees each measurement as two reals.
    fn run_as<T: Scalar, Y: Scalar>(self, build: impl FnOnce(&Sizes) -> Result<Boxed<T>, Failure>) -> Outcome {
        let Self { args, sizes, data, sparsifier, outputs } = self;
        let ((x_shape, x_order), (dual_shape, dual_order)) = (sizes.of_x(), sizes.of_dual());
        let (rows, columns) = (dual_shape.iter().product(), x_shape.iter().product());
        let operator = build(&sizes)?;
        let y: Vec<Y> = flatten(data, dual_order, rows, "measurements")?;
        let start: Option<Vec<T>> =
            args.start.as_deref().map(|path| flatten(read_array(path)?, x_order, columns, "unknowns")).transpose()?;
        let start_dual: Option<Vec<Y>> = (args.start_dual.as_deref())
            .map(|path| flatten(read_array(path)?, dual_order, rows, "measurements"))
            .transpose()?;
        let groups = args.groups.as_deref().map(|path| read_groups(path, &sizes)).transpose()?;
        let weights = read_weights(args, &sizes, groups.as_deref())?;

        let problem = Problem {
            operator: &*operator,
            y: bytemuck::cast_slice(&y),
            start: start.as_deref(),
            start_dual: start_dual.as_deref().map(bytemuck::cast_slice),
            weights: weights.as_deref(),
            groups: groups.as_deref(),
            vectors: sizes.vectors,
        };
        let solution = match operator::sparsifier(args, &sizes, sparsifier)? {
            Some((sparsifier, bands)) => problem.solve_analysis(args, &*sparsifier, bands)?,
            None => problem.solve(args, &Alone)?,
        };

        let dual = View::new::<Y>(bytemuck::cast_slice(&solution.dual), &dual_shape, dual_order);
        let (x, dual) = rayon::join(
            || outputs.x.write(View::new(&solution.x, &x_shape, x_order)),
            || outputs.dual.as_ref().map(|output| output.write(dual)).transpose(),
        );
        outputs.commit(&solution, &outputs::report(&solution, &Alone, 0), [Some(x?), dual?])
    }
}

/// One weight for each unknown, or for each of the `groups`.
fn read_weights(args: &Args, sizes: &Sizes, groups: Option<&[usize]>) -> Result<Option<Vec<f64>>, Failure> {
    let Some(path) = &args.weights else { return Ok(None) };
    let (len, what) = match groups {
        Some(groups) => (groups.iter().max().map_or(0, |last| last + 1), "groups"),
        None => (sizes.columns(), "unknowns"),
    };
    let weights = flatten(read_array(path)?, Order::C, len, what)?;
    check_weights(path, &weights, 0..len).map(|()| Some(weights))
}
