//! The CG steps of each weighted least-squares solve as ε falls, by the full and the reduced system.

use plotters::chart::SeriesLabelPosition::{LowerRight, UpperLeft};
use pursuit::{BasisPursuit, System};

use super::{Run, largest, sizes};
use crate::model::Result;
use crate::model::instance::{Instance, Size};
use crate::model::trace::textbook;
use crate::plot::{Axis, GUIDE, Mark, OURS, OURS_OTHER, Panel};
use crate::table::Table;

const STEPS: usize = 60;

pub fn measure(run: &Run) -> Result<Table> {
    let size = run.choose(Size::new(2000, 50, 2.0), Size::new(1000, 25, 2.0));
    run.bar.set_length(2 * STEPS as u64);
    let instance = Instance::draw(size, &mut size.source(run.seed, 0));
    let (matrix, y) = instance.equations()?;
    let solve = |system| textbook(run.follow(BasisPursuit::new(&matrix, &y)), &instance, STEPS).system(system).solve();
    let (full, reduced) = (solve(System::Full)?.history, solve(System::Reduced)?.history);

    let mut table = Table::default();
    // The first step has uniform weights, and so no reduced system.
    for k in 2..=full.len().min(reduced.len()) {
        // Step k uses the ε and the active set that step k − 1 ended on.
        table.push(&[
            ("n", size.unknowns as f64),
            ("m", size.measurements as f64),
            ("s", size.sparsity as f64),
            ("k", k as f64),
            ("epsilon", reduced[k - 2].epsilon),
            ("full_epsilon", full[k - 2].epsilon),
            ("active", reduced[k - 2].active as f64),
            ("full_cg_steps", full[k - 1].cg_steps as f64),
            ("reduced_cg_steps", reduced[k - 1].cg_steps as f64),
        ]);
    }
    Ok(table)
}

pub fn report(table: &Table) -> Result<Vec<Panel>> {
    let title = sizes(table)?;
    println!("{title}\nstep         ε   |I|  CG, full  CG, reduced");
    for k in table.column("k")?.into_iter().filter(|k| *k == 2.0 || k % 10.0 == 0.0) {
        let get = |name| table.lookup("k", k, name);
        let (full, reduced) = (get("full_cg_steps")?, get("reduced_cg_steps")?);
        println!("{k:4} {:9.1e} {:5} {full:9} {reduced:12}", get("epsilon")?, get("active")?);
    }
    let x = Axis::decades("ε", -2, -12, 2);
    let ticks = [10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0, 2000.0, 5000.0];
    let counts = |label, name| table.column(name).map(|top| Axis::logarithmic(label, 9.0..3.0 * largest(&top), &ticks));
    let steps = Panel::new(title, x.clone(), counts("CG steps in one outer step", "full_cg_steps")?, UpperLeft)
        .with("full system", OURS_OTHER, Mark::Dots, table.points("full_epsilon", "full_cg_steps")?)
        .with("reduced system", OURS, Mark::Dots, table.points("epsilon", "reduced_cg_steps")?);
    let active = Panel::new("The size of each system", x, counts("unknowns", "active")?, LowerRight)
        .with("full system, m", OURS_OTHER, Mark::Line, table.points("epsilon", "m")?)
        .with("reduced system, |I|", OURS, Mark::Dots, table.points("epsilon", "active")?)
        .with("s", GUIDE, Mark::Dashes, table.points("epsilon", "s")?);
    Ok(vec![steps, active])
}
