//! Showing a solve while it runs, and telling how it ended.

use std::ops::ControlFlow;
use std::process::ExitCode;

use pursuit::{Iteration, Solution, Status};
use serde_json::{Value, json};

use crate::common::{Progress, interrupted};
use crate::failure::STOPPED_EARLY;

/// The steps of the bar from an error of 1 down to the tolerance.
const BAR_STEPS: u64 = 100;

/// A progress callback that draws the digits gained, and passes Ctrl-C on.
pub fn show_progress(tolerance: f64) -> impl FnMut(&Iteration) -> ControlFlow<()> + Send {
    let (progress, mut count) = (Progress::new("solving", Some(BAR_STEPS)), 0);
    move |iteration| {
        count += 1;
        let share = (iteration.error.ln() / tolerance.ln()).clamp(0.0, 1.0);
        let Iteration { error, products, active, .. } = iteration;
        progress.set((share * BAR_STEPS as f64) as u64, || {
            format!("iteration {count}, error {error:.1e}, {active} active, {products} products")
        });
        if interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// The report's entries for the outer iterations.
pub fn history_report(history: &[Iteration]) -> Value {
    let entry = |iteration: &Iteration| {
        json!({
            "epsilon": iteration.epsilon,
            "phase": iteration.phase.name(),
            "system": iteration.system.name(),
            "objective": iteration.objective,
            "smoothed_objective": iteration.smoothed_objective,
            "error": iteration.error,
            "active": iteration.active,
            "cg_steps": iteration.cg_steps,
            "products": iteration.products,
        })
    };
    history.iter().map(entry).collect()
}

/// The report of a solve.
pub fn solution_report<T>(solution: &Solution<T>) -> Value {
    json!({
        "status": solution.status.name(),
        "objective": solution.objective,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "residual": solution.residual,
        "infeasibility": solution.infeasibility,
        "lambda": solution.lambda,
        "iterations": solution.iterations,
        "products": solution.products,
        "seconds": solution.seconds,
        "operator_seconds": solution.operator_seconds,
        "history": history_report(&solution.history),
        "notes": solution.notes,
    })
}

/// Two lines on how a solve ended, and a third if there is something to do about it.
pub fn summary<T>(solution: &Solution<T>) -> String {
    let Solution { status, objective, gap, infeasibility, iterations, products, seconds, .. } = solution;
    let advice = match status {
        Status::Infeasible => "\nno x fits the data that closely: allow for noise with --sigma or --lambda",
        Status::Stalled => "\nthe iterations stopped gaining: the tolerance may be below what the precision allows",
        _ => "",
    };
    format!(
        "{status}: objective {objective:.8e}, gap {gap:.1e}, infeasibility {infeasibility:.1e}\n\
         {iterations} iterations, {products} products, {seconds:.3} s{advice}"
    )
}

pub fn exit_code(is_success: bool) -> ExitCode {
    if is_success { ExitCode::SUCCESS } else { ExitCode::from(STOPPED_EARLY) }
}
