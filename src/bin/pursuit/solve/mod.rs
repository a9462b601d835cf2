//! `pursuit solve`.

mod args;
mod inputs;
mod operator;
mod problem;

pub use args::Args;
use pursuit::io::{self, Data, Kind, Output, View};
use pursuit::operators::RealSignal;
use pursuit::{Complex, Real, Scalar, Settings, Solution};

use self::inputs::{Inputs, Sizes, flatten, read_array, read_matrix};
use self::operator::Boxed;
use crate::common::{Report, catch_interrupts, say};
use crate::failure::{Failure, Outcome};
use crate::outcome::{exit_code, solution_report, summary};

/// A solve whose operator and data have yet to be given their type.
struct Job<'a> {
    args: &'a Args,
    settings: Settings,
    sizes: Sizes,
    sparsifier: Option<Data>,
    x_output: Output,
    dual_output: Option<Output>,
    report: Report,
}

pub fn run(args: &Args) -> Outcome {
    let settings = args.settings()?;
    args.threads.install()?;
    let x_output = Output::create(&args.out)?;
    let dual_output = args.dual.as_deref().map(Output::create).transpose()?;
    let report = args.report.open()?;
    let checkpoint = args.checkpoint.as_deref().map(Output::create_raw).transpose()?;
    io::check_distinct(
        [Some(&x_output), dual_output.as_ref(), report.output(), checkpoint.as_ref()].into_iter().flatten(),
    )?;

    let sparsifier = args.analysis_matrix.as_deref().map(read_matrix).transpose()?;
    let Inputs { source, data, sizes, kind } = Inputs::read(args, sparsifier.as_ref())?;
    x_output.check_shape(&sizes.of_x().0)?;
    if let Some(output) = &dual_output {
        output.check_shape(&sizes.of_dual().0)?;
    }
    let job = Job { args, settings, sizes, sparsifier, x_output, dual_output, report };
    match kind {
        Kind::F32 => job.run_as::<f32, f32>(|sizes| operator::any(source, sizes), data),
        Kind::C32 => job.run_complex::<f32>(source, data),
        Kind::C64 => job.run_complex::<f64>(source, data),
        _ => job.run_as::<f64, f64>(|sizes| operator::any(source, sizes), data),
    }
}

impl Job<'_> {
    fn run_complex<R: Real>(self, source: inputs::Source, data: io::Array) -> Outcome {
        if self.args.real || self.args.nonnegative {
            self.run_as::<R, Complex<R>>(
                |sizes| Ok(Box::new(RealSignal::new(operator::complex::<R>(source, sizes)?))),
                data,
            )
        } else {
            self.run_as::<Complex<R>, Complex<R>>(|sizes| operator::complex(source, sizes), data)
        }
    }

    /// Solves for an x of type `T` from a y of type `Y`. They differ for a real signal under
    /// complex measurements, whose operator sees each measurement as two reals.
    fn run_as<T: Scalar, Y: Scalar>(
        mut self,
        build: impl FnOnce(&Sizes) -> Result<Boxed<T>, Failure>,
        data: io::Array,
    ) -> Outcome {
        let ((x_shape, x_order), (dual_shape, dual_order)) = (self.sizes.of_x(), self.sizes.of_dual());
        let (rows, columns) = (dual_shape.iter().product(), x_shape.iter().product());
        let operator = build(&self.sizes)?;
        let y: Vec<Y> = flatten(data, dual_order, rows, "measurements")?;
        let start: Option<Vec<T>> = self
            .args
            .start
            .as_deref()
            .map(|path| flatten(read_array(path)?, x_order, columns, "unknowns"))
            .transpose()?;
        let start_dual: Option<Vec<Y>> = self
            .args
            .start_dual
            .as_deref()
            .map(|path| flatten(read_array(path)?, dual_order, rows, "measurements"))
            .transpose()?;

        catch_interrupts();
        let starts = (start.as_deref(), start_dual.as_deref().map(bytemuck::cast_slice));
        let solution: Solution<T> = self.solve(&*operator, bytemuck::cast_slice(&y), starts)?;

        let dual: &[Y] = bytemuck::cast_slice(&solution.dual);
        let (x, dual) = rayon::join(
            || self.x_output.write(View::new(&solution.x, &x_shape, x_order)),
            || {
                self.dual_output
                    .as_ref()
                    .map(|output| output.write(View::new(dual, &dual_shape, dual_order)))
                    .transpose()
            },
        );
        self.report.commit(&solution_report(&solution), [Some(x?), dual?].into_iter().flatten())?;
        say!("{}", summary(&solution));
        Ok(exit_code(solution.status))
    }
}
