//! Figure 3: 1 / (1 − μ(1)) from the adversarial start, against N.

use plotters::chart::SeriesLabelPosition::{LowerLeft, UpperLeft};

use super::{Run, largest, share, smallest};
use crate::model::instance::{Instance, Size};
use crate::model::trace::{FirstRatios, first_ratios};
use crate::model::{Result, mean};
use crate::plot::{Axis, GUIDE, Mark, OURS, OURS_OTHER, PAPER, Panel};
use crate::table::Table;

const SPARSITY: usize = 40;
const PAPER_TRIALS: usize = 500;
/// The number of trials times N. A trial's time grows about as N, so this gives each size a like share.
const BUDGET: usize = 500_000;

pub fn measure(run: &Run) -> Result<Table> {
    let paper: Table = include_str!("../published/figure-3.csv").parse()?;
    let levels: Vec<i32> = run.choose((0..=14).collect(), vec![2, 4, 6, 8]);
    let sizes =
        levels.iter().map(|&level| Size::new((125.0 * 2_f64.sqrt().powi(level)).round() as usize, SPARSITY, 2.0));
    let (sizes, too_small): (Vec<Size>, Vec<Size>) = sizes.partition(|size| size.has_adversary());
    for Size { unknowns, measurements, sparsity } in too_small {
        let columns = unknowns - sparsity;
        run.bar.suspend(|| {
            println!("N = {unknowns} has no adversarial start: {measurements} equations, {columns} columns")
        });
    }
    let trials = |size: Size| run.trials(BUDGET / size.unknowns, 24).min(PAPER_TRIALS);
    run.bar.set_length(sizes.iter().map(|&size| (trials(size) * size.unknowns) as u64).sum());

    let mut table = Table::default();
    for size in sizes {
        run.bar.set_message(format!("N = {}", size.unknowns));
        let trial = |trial| first_ratios(&Instance::draw(size, &mut size.source(run.seed, trial)));
        let outcomes = run.repeat(trials(size), size.unknowns, trial)?;
        let ratios = |pick: fn(&FirstRatios) -> f64| outcomes.iter().map(pick).collect::<Vec<_>>();
        let (from_first, from_start) = (ratios(|ratios| ratios.from_first), ratios(|ratios| ratios.from_start));
        table.push(&[
            ("n", size.unknowns as f64),
            ("m", size.measurements as f64),
            ("trials", outcomes.len() as f64),
            ("factor", factor(mean(&from_first))),
            ("standard_error", standard_error(&from_first)),
            ("lowest", factor(smallest(&from_first))),
            ("highest", factor(largest(&from_first))),
            ("factor_from_start", factor(mean(&from_start))),
            ("certified", share(&outcomes, |ratios| ratios.is_certified)),
            ("paper_factor", paper.lookup("n", size.unknowns as f64, "factor")?),
        ]);
    }
    Ok(table)
}

fn factor(ratio: f64) -> f64 {
    1.0 / (1.0 - ratio)
}

/// Of the factor of the mean ratio, to first order. One trial gives NaN.
fn standard_error(ratios: &[f64]) -> f64 {
    let centre = mean(ratios);
    let variance = mean(&ratios.iter().map(|ratio| (ratio - centre).powi(2)).collect::<Vec<_>>());
    (variance / (ratios.len() as f64 - 1.0)).sqrt() * factor(centre).powi(2)
}

pub fn report(table: &Table) -> Result<Vec<Panel>> {
    let dimensions = table.column("n")?;
    let range = smallest(&dimensions) / 1.2..largest(&dimensions) * 1.2;
    let x = Axis::logarithmic("N", range.clone(), &[250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0]);
    let y = Axis::logarithmic(
        "1 / (1 − mean ratio)",
        1.0..range.end / 70.0,
        &[1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0],
    );
    let factors =
        Panel::new(format!("First steps from the adversarial start, s = {SPARSITY}"), x.clone(), y, UpperLeft)
            .with("N / 100", GUIDE, Mark::Dashes, dimensions.iter().map(|&n| (n, n / 100.0)).collect())
            .with("paper", PAPER, Mark::Rings, table.points("n", "paper_factor")?)
            .with("pursuit, x¹ to x²", OURS, Mark::Dots, table.points("n", "factor")?)
            .with("pursuit, x⁰ to x¹", OURS_OTHER, Mark::Line, table.points("n", "factor_from_start")?);

    let mut quotients = Vec::new();
    let mut comparison = Panel::new("Against the paper", x, Axis::linear("pursuit / paper", 0.5..1.5, 0.25), LowerLeft)
        .with("", PAPER, Mark::Dashes, vec![(range.start, 1.0), (range.end, 1.0)]);
    println!("     N  trials  factor ± error   paper  single trials  x⁰ to x¹  x⁰ certified");
    for n in dimensions {
        let get = |name| table.lookup("n", n, name);
        let (factor, error, paper) = (get("factor")?, get("standard_error")?, get("paper_factor")?);
        let (trials, lowest, highest) = (get("trials")?, get("lowest")?, get("highest")?);
        let (from_start, certified) = (get("factor_from_start")?, 100.0 * get("certified")?);
        println!(
            "{n:6} {trials:7} {factor:7.2} ± {error:5.2} {paper:7.2} {lowest:5.1} to {highest:5.1} {from_start:9.2} {certified:11.1} %"
        );
        quotients.push((n, factor / paper));
        let bar = [-2.0, 2.0].map(|side| (n, ((factor + side * error) / paper).clamp(0.5, 1.5)));
        comparison = comparison.with("", OURS, Mark::Line, bar.into());
    }
    Ok(vec![factors, comparison.with("x¹ to x², ± 2 standard errors", OURS, Mark::Dots, quotients)])
}
