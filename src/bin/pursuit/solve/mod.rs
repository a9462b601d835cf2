//! `pursuit solve`.

mod args;
mod each;
mod inputs;
mod operator;
mod outputs;
mod picture;
mod problem;
#[cfg(feature = "mpi")]
mod split;
mod terms;

pub use args::Args;
use pursuit::io::{Array, Data, Kind, Order, View};
use pursuit::operators::{Adjoint, Composition};
use pursuit::{Complex, LinearOperator, Real, Scalar};

use self::inputs::{Inputs, Sizes, Source, check_weights, flatten, read_array, read_groups, read_matrix, transposed};
use self::outputs::Outputs;
use self::picture::Brightness;
use self::problem::Problem;
use crate::failure::{Failure, Outcome};
use crate::team::{Alone, Boxed, Team};

pub fn run(args: &Args, team: &dyn Team) -> Outcome {
    args.check()?;
    team.agree(args.threads.install())?;
    #[cfg(feature = "mpi")]
    if let Some(ranks) = team.ranks() {
        return team.share_or_leave(&args.threads, || split::run(args, team, ranks), || run_alone(args));
    }
    run_alone(args)
}

fn run_alone(args: &Args) -> Outcome {
    let outputs = Outputs::open(args)?;
    let files =
        args.penalties().filter_map(|(_, d)| if let terms::Transform::File(path) = d { Some(path) } else { None });
    let matrices = files.map(|path| read_matrix(&path)).collect::<Result<Vec<_>, _>>()?;
    let Inputs { source, data, sizes, kind } = Inputs::read(args, &matrices)?;
    outputs.check_shapes(&sizes)?;
    sizes.require_memory(args, kind, &Alone)?;
    let brightness = Brightness::of(&data, &source);
    let job = Job { args, source, sizes, data, matrices, outputs, brightness };
    match kind {
        Kind::F32 => job.run_as::<f32, f32>(operator::any),
        Kind::C32 => job.run_complex::<f32>(),
        Kind::C64 => job.run_complex::<f64>(),
        _ => job.run_as::<f64, f64>(operator::any),
    }
}

type Build<T> = fn(&Args, Source, &[usize]) -> Result<Boxed<T>, Failure>;

/// A solve on one process, whose operator and data have yet to be given their type.
struct Job<'a> {
    args: &'a Args,
    source: Source,
    sizes: Sizes,
    data: Array,
    /// Those of the penalties.
    matrices: Vec<Data>,
    outputs: Outputs,
    brightness: Option<Brightness>,
}

impl Job<'_> {
    fn run_complex<R: Real>(self) -> Outcome {
        if self.args.is_real() {
            self.run_as::<R, Complex<R>>(operator::on_reals)
        } else {
            self.run_as::<Complex<R>, Complex<R>>(operator::complex)
        }
    }

    /// Solves for an x of type `T` from a y of type `Y`. They differ for a real signal under
    /// complex measurements, whose operator sees each measurement as two reals.
    fn run_as<T: Scalar, Y: Scalar>(self, build: Build<T>) -> Outcome {
        let Self { args, source, sizes, data, matrices, outputs, brightness } = self;
        let (rows, columns, grid) = (sizes.rows, sizes.columns(), &sizes.grid);
        let y: Vec<Y> = sizes.unstack(data, rows, "measurements")?;
        if let Source::Kernel(_, widths) = &source {
            picture::check_boundary(args, &Alone, widths, grid, &y);
        }
        let (mut operator, mut basis) = (build(args, source, grid)?, None);
        if let Some(wavelet) = args.synthesis() {
            operator = Box::new(Composition::new(operator, Adjoint::new(operator::basis(wavelet, grid)?))?);
            basis = Some(operator::repeated(operator::basis(wavelet, grid)?, sizes.vectors)?);
        }
        let operator = operator::repeated(operator, sizes.coupled())?;
        let mut start: Option<Vec<T>> =
            args.start.as_deref().map(|path| sizes.unstack(read_array(path)?, columns, "unknowns")).transpose()?;
        if let Some((basis, start)) = basis.as_ref().zip(start.as_mut()) {
            *start = basis.matvec(start)?;
        }
        let start_dual: Option<Vec<Y>> = args
            .start_dual
            .as_deref()
            .map(|path| sizes.unstack(read_array(path)?, rows, "measurements"))
            .transpose()?;
        let groups = args.groups.as_deref().map(|path| read_groups(path, &sizes)).transpose()?;
        let sparsifiers = operator::sparsifiers::<T>(args, &sizes, matrices)?;
        let heights = Vec::from_iter(sparsifiers.iter().map(|own| own.d.as_ref().map_or(columns, |d| d.rows())));
        let count = groups.as_ref().map(|groups| groups.iter().max().map_or(0, |last| last + 1));
        let weights = read_weights(args, &sizes, count.or(sparsifiers.first().map(|first| heights[0] / first.bands)))?;
        let terms = args.terms.read(&sizes, size_of::<Y>() / size_of::<T>())?;
        let subgradient_shape = [&[heights.iter().sum()], &sizes.of_dual()[1..]].concat();
        outputs.subgradient.as_ref().map_or(Ok(()), |output| output.check_shape(&subgradient_shape))?;

        let problem = Problem {
            operator: &*operator,
            y: bytemuck::cast_slice(&y),
            start: start.as_deref(),
            start_dual: start_dual.as_deref().map(bytemuck::cast_slice),
            weights: weights.as_deref(),
            groups: groups.as_deref(),
            vectors: sizes.coupled(),
            terms: &terms,
        };
        let (mut solutions, subgradients) = match sparsifiers.is_empty() {
            true => (problem.solve(args, &Alone)?, Vec::new()),
            false => problem.solve_analysis(args, &Alone, &sparsifiers, subgradient_shape[0])?,
        };

        let [mut x, dual] = each::take_vectors(args, &mut solutions, [operator.cols(), operator.rows()])?;
        if let Some(basis) = basis {
            x = basis.rmatvec(&x)?;
        }
        let x = transposed(x, sizes.vectors, columns)?;
        let dual_shape = sizes.of_dual();
        let order = if dual_shape.len() == 1 { Order::C } else { Order::Fortran };
        let dual = View::new::<Y>(bytemuck::cast_slice(&dual), &dual_shape, order);
        let (x, dual) = rayon::join(
            || outputs::write_x(&outputs.x, &x, &sizes.of_x(), brightness.as_ref()),
            || outputs.dual.as_ref().map(|output| output.write(dual)).transpose(),
        );
        let subgradient = outputs
            .subgradient
            .as_ref()
            .map(|output| output.write(View::new(&subgradients, &subgradient_shape, order)));
        let mut ending = match &solutions[..] {
            [Ok(solution)] if !args.each => outputs::ending(solution, &Alone, 0),
            _ => each::ending(&solutions),
        };
        if let ([Ok(solution)], Some(_)) = (&solutions[..], args.validation_seed()) {
            ending.summary += &format!("\ncross-validation chose --lambda {:.3e}", solution.lambda);
        }
        outputs.commit(ending, [Some(x?), dual?, subgradient.transpose()?])
    }
}

/// One weight for each unknown, or for each of so many `groups`.
fn read_weights(args: &Args, sizes: &Sizes, groups: Option<usize>) -> Result<Option<Vec<f64>>, Failure> {
    let Some(path) = &args.weights else { return Ok(None) };
    let (len, what) = groups.map_or((sizes.columns(), "unknowns"), |count| (count, "groups"));
    let weights = flatten(read_array(path)?, Order::C, len, what)?;
    check_weights(path, &weights, 0..len).map(|()| Some(weights))
}
