//! The ℓ1 error of Algorithm 1 against σ_s(x*), for signals that are only nearly sparse.

use plotters::chart::SeriesLabelPosition::UpperLeft;
use pursuit::BasisPursuit;
use rand_chacha::ChaCha8Rng;

use super::{Run, largest, sizes, smallest};
use crate::model::instance::{Instance, Size, gaussian};
use crate::model::trace::trace;
use crate::model::{Result, l1_norm, tail};
use crate::plot::{Axis, Mark, OURS, OURS_OTHER, PAPER, Panel};
use crate::table::Table;

const STEPS: usize = 80;
/// The paper proves that the error ends below this multiple of σ_s(x*).
const PAPER_BOUND: f64 = 20.0;

#[derive(Clone, Copy)]
enum Signal {
    /// An s-sparse unit vector, plus a Gaussian vector of this ℓ1 norm.
    Perturbed(f64),
    /// The i-th largest magnitude is 1 over i to this power.
    PowerLaw(f64),
}

impl Signal {
    fn draw(self, size: Size, source: &mut ChaCha8Rng) -> Instance {
        let mut instance = Instance::draw(size, source);
        let noise = gaussian(size.unknowns, 1.0, source);
        let total = l1_norm(&noise);
        // The columns of A are exchangeable, so a power law need not be shuffled.
        for ((entry, noise), rank) in instance.truth.iter_mut().zip(noise).zip(1..) {
            *entry = match self {
                Self::Perturbed(norm) => *entry + norm * noise / total,
                Self::PowerLaw(decay) => f64::from(rank).powf(-decay).copysign(noise),
            };
        }
        instance
    }
}

pub fn measure(run: &Run) -> Result<Table> {
    let (size, trials) = (run.choose(Size::new(2000, 50, 2.0), Size::new(1000, 25, 2.0)), run.trials(5, 2));
    let perturbed = (-6..=1).map(|power| Signal::Perturbed(10_f64.powi(power)));
    let signals: Vec<Signal> = perturbed.chain([1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0].map(Signal::PowerLaw)).collect();
    run.bar.set_length((signals.len() * trials) as u64);

    let mut table = Table::default();
    for (place, &signal) in signals.iter().enumerate() {
        let outcomes = run.repeat(trials, 1, |trial| {
            let instance = signal.draw(size, &mut size.source(run.seed, trial * signals.len() + place));
            let (matrix, y) = instance.orthonormal_equations()?;
            let last =
                trace(BasisPursuit::new(&matrix, &y), &instance, STEPS)?.pop().ok_or("the solve took no step")?;
            Ok((tail(&instance.truth, size.sparsity), last.error))
        })?;
        for (tail, error) in outcomes {
            table.push(&[
                ("n", size.unknowns as f64),
                ("m", size.measurements as f64),
                ("s", size.sparsity as f64),
                ("decay", if let Signal::PowerLaw(decay) = signal { decay } else { f64::NAN }),
                ("sigma_s", tail),
                ("error", error),
                ("ratio", error / tail),
                ("paper_bound", PAPER_BOUND * tail),
            ]);
        }
    }
    Ok(table)
}

pub fn report(table: &Table) -> Result<Vec<Panel>> {
    let (title, x) = (sizes(table)?, Axis::decades("σₛ(x*)", -7, 2, 1));
    println!("{title}\nℓ1 error / σ_s, which the paper bounds by {PAPER_BOUND}:");
    let (ends, label) = ([1e-7, 1e2], format!("the paper's bound, {PAPER_BOUND} σₛ"));
    let mut errors = Panel::new(title, x.clone(), Axis::decades("ℓ1 error", -7, 4, 1), UpperLeft).with(
        &label,
        PAPER,
        Mark::Dashes,
        ends.map(|tail| (tail, PAPER_BOUND * tail)).into(),
    );
    let y = Axis::logarithmic("ℓ1 error / σₛ", 0.5..100.0, &[0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0]);
    let mut ratios = Panel::new("The multiple of σₛ", x, y, UpperLeft).with(
        &label,
        PAPER,
        Mark::Dashes,
        ends.map(|tail| (tail, PAPER_BOUND)).into(),
    );
    for (name, colour, has_decay) in [("sparse plus Gaussian", OURS, false), ("power law", OURS_OTHER, true)] {
        let table = table.filter("decay", |decay| decay.is_finite() == has_decay)?;
        let found = table.column("ratio")?;
        println!("  {name:<20} {:.2} to {:.2} over {} signals", smallest(&found), largest(&found), found.len());
        errors = errors.with(name, colour, Mark::Dots, table.points("sigma_s", "error")?);
        ratios = ratios.with(name, colour, Mark::Dots, table.points("sigma_s", "ratio")?);
    }
    Ok(vec![errors, ratios])
}
