//! The share of signals that ℓ1 and p = 0.5 recover, over m/N and s/m.

use plotters::chart::SeriesLabelPosition::UpperLeft;

use super::{Run, largest, share, smallest};
use crate::model::instance::{Instance, Size};
use crate::model::transition::{donoho_tanner, recovers, threshold};
use crate::model::{Result, mean};
use crate::plot::{Axis, Cell, Mark, OURS, PAPER, Panel};
use crate::table::Table;

const POWERS: [f64; 2] = [1.0, 0.5];
/// s/m goes in steps of 1 over this. It divides every m, so that no s is rounded.
const LEVELS: usize = 20;

pub fn measure(run: &Run) -> Result<Table> {
    let (unknowns, columns, trials) = (run.choose(320, 160), run.choose(8, 4), run.trials(20, 8));
    run.bar.set_length((POWERS.len() * (columns - 1) * (LEVELS - 1) * trials) as u64);
    let mut table = Table::default();
    for power in POWERS {
        for measurements in (1..columns).map(|column| column * unknowns / columns) {
            let undersampling = measurements as f64 / unknowns as f64;
            run.bar.set_message(format!("p = {power}, m/N = {undersampling}"));
            for sparsity in (1..LEVELS).map(|level| level * measurements / LEVELS) {
                let size = Size { unknowns, measurements, sparsity };
                let trial = |trial| recovers(&Instance::draw(size, &mut size.source(run.seed, trial)), power);
                let outcomes = run.repeat(trials, 1, trial)?;
                table.push(&[
                    ("p", power),
                    ("n", unknowns as f64),
                    ("m", measurements as f64),
                    ("s", sparsity as f64),
                    ("m_over_n", undersampling),
                    ("s_over_m", sparsity as f64 / measurements as f64),
                    ("trials", trials as f64),
                    ("recovered", share(&outcomes, |outcome| outcome.0)),
                    ("finished", share(&outcomes, |outcome| outcome.1.is_success())),
                    ("donoho_tanner", donoho_tanner(undersampling)),
                ]);
            }
        }
    }
    Ok(table)
}

pub fn report(table: &Table) -> Result<Vec<Panel>> {
    let theory: Vec<(f64, f64)> = (1..50).map(|step| f64::from(step) / 50.0).map(|x| (x, donoho_tanner(x))).collect();
    let (unknowns, trials) = (largest(&table.column("n")?), largest(&table.column("trials")?));
    println!(
        "N = {unknowns}, {trials} trials a cell\n  p    m/N  threshold in s/m  Donoho–Tanner, ℓ1  optimal or converged"
    );
    let mut panels = Vec::new();
    for power in POWERS {
        let table = table.filter("p", |p| p == power)?;
        let mut columns = table.column("m_over_n")?;
        columns.dedup();
        let size = (smallest(&columns), 1.0 / LEVELS as f64);
        let (mut cells, mut thresholds) = (Vec::new(), Vec::new());
        for undersampling in columns {
            let column = table.filter("m_over_n", |value| value == undersampling)?;
            let rates = column.points("s_over_m", "recovered")?;
            let (found, expected) = (threshold(&rates), donoho_tanner(undersampling));
            let finished = 100.0 * mean(&column.column("finished")?);
            println!("{power:3.1} {undersampling:6.3} {found:17.3} {expected:18.3} {finished:19.1} %");
            thresholds.push((undersampling, found));
            cells.extend(rates.iter().map(|&(level, value)| Cell { centre: (undersampling, level), size, value }));
        }
        let (x, y) = (Axis::linear("m / N", 0.0..1.0, 0.25), Axis::linear("s / m", 0.0..1.0, 0.2));
        panels.push(
            Panel::new(format!("Share recovered (shade): p = {power}, N = {unknowns}"), x, y, UpperLeft)
                .shaded(cells)
                .with("Donoho–Tanner, ℓ1", PAPER, Mark::Line, theory.clone())
                .with("pursuit's threshold", OURS, Mark::Rings, thresholds),
        );
    }
    Ok(panels)
}
