//! Figures 1 and 2: the rate of Algorithm 1 at each step, on one problem.

use plotters::chart::SeriesLabelPosition::{LowerLeft, UpperRight};
use pursuit::{BasisPursuit, Status};

use super::{Run, largest, sizes, smallest};
use crate::model::instance::{Instance, Size};
use crate::model::trace::{Step, trace};
use crate::model::{Result, mean};
use crate::plot::{Axis, GUIDE, Mark, OURS, OURS_OTHER, PAPER, Panel};
use crate::table::Table;

/// The steps over which a settled rate is averaged. In all the paper's runs they come after the
/// support is found, and before the final speed-up.
const SETTLED: std::ops::RangeInclusive<f64> = 40.0..=45.0;

pub fn measure_rates(run: &Run) -> Result<Table> {
    // A quick run keeps m/N and s/m, on which the settled rate depends.
    let size = run.choose(Size::new(8000, 200, 2.0), Size::new(4000, 100, 2.0));
    measure(run, size, 64, &[(false, include_str!("../published/figure-1.csv"))])
}

pub fn measure_adversary(run: &Run) -> Result<Table> {
    let size = run.choose(Size::new(16000, 200, 1.75), Size::new(4000, 50, 1.75));
    let uniform = (false, include_str!("../published/figure-2-uniform.csv"));
    measure(run, size, 100, &[uniform, (true, include_str!("../published/figure-2-adversarial.csv"))])
}

/// `starts` says of each run whether it is adversarial, and gives the paper's values for it.
fn measure(run: &Run, size: Size, steps: usize, starts: &[(bool, &str)]) -> Result<Table> {
    if run.is_quick {
        run.bar.suspend(|| println!("A quick run is smaller than the paper's, and varies more from seed to seed."));
    }
    run.bar.set_length((steps * starts.len()) as u64);
    let instance = Instance::draw(size, &mut size.source(run.seed, 0));
    let (matrix, y) = instance.orthonormal_equations()?;
    let mut table = Table::default();
    for &(is_adversarial, published) in starts {
        let start = is_adversarial.then(|| adversarial_start(run, &instance)).transpose()?;
        let problem = run.follow(BasisPursuit::new(&matrix, &y));
        let problem = if let Some(start) = &start { problem.warm_start(start) } else { problem };
        record(&mut table, &instance, is_adversarial, &trace(problem, &instance, steps)?, &published.parse()?)?;
    }
    Ok(table)
}

fn adversarial_start(run: &Run, instance: &Instance) -> Result<Vec<f64>> {
    run.bar.set_message("solving for the adversarial start");
    let solution = instance.adversary()?;
    run.bar.set_message("");
    if solution.status != Status::Optimal {
        return Err(format!("the solve for the adversarial start ended as {}", solution.status).into());
    }
    Ok(solution.x)
}

fn record(table: &mut Table, instance: &Instance, is_adversarial: bool, steps: &[Step], paper: &Table) -> Result<()> {
    let least_entry =
        instance.truth.iter().map(|entry| entry.abs()).filter(|size| *size > 0.0).fold(f64::MAX, f64::min);
    for (place, step) in steps.iter().enumerate() {
        let (k, before) = ((place + 1) as f64, steps[..place].last());
        table.push(&[
            ("n", instance.size.unknowns as f64),
            ("m", instance.size.measurements as f64),
            ("s", instance.size.sparsity as f64),
            ("adversarial", is_adversarial.into()),
            ("k", k),
            ("error", step.error),
            ("error_ratio", before.map_or(f64::NAN, |before| step.error / before.error)),
            ("objective_ratio", before.map_or(f64::NAN, |before| step.excess / before.excess)),
            ("zeta", step.error / least_entry),
            ("support_found", step.has_support.into()),
            ("paper_error_ratio", paper.lookup("k", k, "error_ratio")?),
            ("paper_objective_ratio", paper.lookup("k", k, "objective_ratio")?),
            ("paper_zeta", paper.lookup("k", k, "zeta")?),
            ("paper_support_found", paper.lookup("k", k, "support_found")?),
        ]);
    }
    Ok(())
}

pub fn report(table: &Table) -> Result<Vec<Panel>> {
    let mut panels = Vec::new();
    for (flag, start) in [(0.0, "Uniform weights"), (1.0, "Adversarial start")] {
        let table = table.filter("adversarial", |value| value == flag)?;
        if !table.column("k")?.is_empty() {
            let title = format!("{start}: {}", sizes(&table)?);
            summarise(&title, &table)?;
            panels.extend(draw(&title, &table)?);
        }
    }
    Ok(panels)
}

/// The first step with the support, in the columns that start with `prefix`. NaN if there is none.
fn support_step(table: &Table, prefix: &str) -> Result<f64> {
    table.lookup(&format!("{prefix}support_found"), 1.0, "k")
}

fn summarise(title: &str, table: &Table) -> Result<()> {
    let figures = |prefix: &str| -> Result<[f64; 4]> {
        Ok([
            mean(&table.filter("k", |k| SETTLED.contains(&k))?.column(&format!("{prefix}error_ratio"))?),
            table.lookup("k", 2.0, &format!("{prefix}objective_ratio"))?,
            support_step(table, prefix)?,
            smallest(&table.filter(&format!("{prefix}zeta"), |zeta| zeta < 1.0)?.column("k")?),
        ])
    };
    println!("{title:<50} {:>8} {:>8}", "pursuit", "paper");
    let names = [
        (format!("error ratio, steps {} to {}", SETTLED.start(), SETTLED.end()), 3),
        ("objective ratio from x¹ to x², the paper's μ(1)".into(), 3),
        ("first step with the support".into(), 0),
        ("first step with ζ < 1".into(), 0),
    ];
    for (((name, digits), ours), paper) in names.into_iter().zip(figures("")?).zip(figures("paper_")?) {
        let [ours, paper] =
            [ours, paper].map(|value| if value.is_nan() { "-".into() } else { format!("{value:.digits$}") });
        println!("  {name:<48} {ours:>8} {paper:>8}");
    }
    Ok(())
}

fn draw(title: &str, table: &Table) -> Result<[Panel; 2]> {
    let last = largest(&table.column("k")?);
    let steps = Axis::linear("step k", 0.0..last, 10.0);
    let mut ratios =
        Panel::new(title, steps.clone(), Axis::linear("ratio to the step before", 0.0..1.0, 0.2), LowerLeft);
    let mut errors =
        Panel::new("ζ(k): the ℓ1 error over the least entry of x*", steps, Axis::decades("ζ", -10, 8, 2), UpperRight)
            .with("", GUIDE, Mark::Dashes, vec![(0.0, 1.0), (last, 1.0)]);
    for (source, prefix, colour) in [("pursuit", "", OURS), ("paper", "paper_", PAPER)] {
        let curve = |name: &str| table.points("k", &format!("{prefix}{name}"));
        let found = support_step(table, prefix)?;
        let ring = |name: &str| curve(name).map(|points| points.into_iter().filter(|point| point.0 == found).collect());
        let objective_colour = if prefix.is_empty() { OURS_OTHER } else { GUIDE };
        ratios = ratios
            .with(&format!("{source}: ℓ1 error"), colour, Mark::Line, curve("error_ratio")?)
            .with(&format!("{source}: objective"), objective_colour, Mark::Dashes, curve("objective_ratio")?)
            .with("", colour, Mark::Rings, ring("error_ratio")?);
        errors = errors.with(source, colour, Mark::Line, curve("zeta")?).with(
            &format!("support found at step {found}"),
            colour,
            Mark::Rings,
            ring("zeta")?,
        );
    }
    Ok([ratios, errors])
}
