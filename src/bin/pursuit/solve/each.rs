//! The results of `--each`, as one pair of arrays and one report.

use pursuit::operators::memory;
use pursuit::{Scalar, Solution};
use serde_json::{Value, json};

use super::args::Args;
use super::outputs::Ending;
use super::problem::{Solutions, explain};
use crate::common::note;
use crate::failure::Failure;
use crate::outcome::solution_report;

/// Moves out every x and every dual, which have these `lens`, one after another. A column that failed is NaN.
pub fn take_vectors<T: Scalar>(
    args: &Args,
    solutions: &mut Solutions<T>,
    lens: [usize; 2],
) -> Result<[Vec<T>; 2], Failure> {
    let take = |solution: &mut Solution<T>| [&mut solution.x, &mut solution.dual].map(std::mem::take);
    let has_any = solutions.iter().any(Result::is_ok);
    match &mut solutions[..] {
        [Ok(solution)] => return Ok(take(solution)),
        [Err(error), ..] if !has_any => return Err(explain(args, error.clone())),
        _ => {}
    }
    let [x, dual] = lens.map(|len| memory::zeroed(len * solutions.len(), "the solutions"));
    let mut all = [x?, dual?];
    for (index, solution) in solutions.iter_mut().enumerate() {
        let vectors = solution.as_mut().map_or_else(|_| lens.map(|len| vec![T::of(f64::NAN); len]), take);
        all.iter_mut().zip(vectors).for_each(|(all, own)| all[index * own.len()..][..own.len()].copy_from_slice(&own));
    }
    Ok(all)
}

/// The whole has the status of the first column that did not succeed, and the worst gap of any.
pub fn ending<T>(solutions: &Solutions<T>) -> Ending {
    let mut setbacks = Vec::new();
    let mut entry = |(index, result): (usize, &Result<Solution<T>, pursuit::Error>)| -> Value {
        match result {
            Ok(solution) if solution.status.is_success() => solution_report(solution),
            Ok(solution) => {
                note!("column {index} (counting from 0) ended as {}", solution.status);
                setbacks.push(solution.status.name());
                solution_report(solution)
            }
            Err(error) => {
                note!("column {index} (counting from 0) failed, and is NaN: {error}");
                setbacks.push("failed");
                json!({ "status": "failed", "error": error.to_string() })
            }
        }
    };
    let columns: Vec<Value> = solutions.iter().enumerate().map(&mut entry).collect();
    let solved = || solutions.iter().flatten();
    let is_certified = solved().all(|solution| solution.status == pursuit::Status::Optimal);
    let status = setbacks.first().copied().unwrap_or(if is_certified { "optimal" } else { "converged" });
    let gap = solved().map(|solution| solution.gap.abs()).fold(0.0, f64::max);
    let products: usize = solved().map(|solution| solution.products).sum();
    let (count, done) = (columns.len(), columns.len() - setbacks.len());
    Ending {
        report: json!({ "status": status, "gap": gap, "products": products, "columns": columns }),
        summary: format!("{status}: {done} of {count} columns solved, gap {gap:.1e}, {products} products"),
        is_success: setbacks.is_empty(),
    }
}
