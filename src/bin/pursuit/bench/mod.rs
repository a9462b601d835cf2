//! `pursuit bench`.

mod args;
mod case;
mod check;

use std::process::ExitCode;
use std::time::Instant;

pub use args::Args;
use pursuit::operators::memory::{self, Bytes};
use pursuit::{BasisPursuit, Scalar};
use serde_json::json;

use self::args::{Family, Precision};
use self::case::Case;
use self::check::Check;
use crate::common::{allocator, catch_interrupts, interrupt_flag, interrupted, say};
use crate::failure::{Failure, Outcome, STOPPED_EARLY};
use crate::outcome::show_progress;
use crate::team::{Alone, Piece, Team};

const HEADING: &str =
    "           N           m          s   seconds  products  operator  peak memory    error      gap  status";

/// What one size gave: a line of the table, and an entry of the report.
#[derive(serde::Serialize)]
struct Run {
    shape: Vec<usize>,
    n: usize,
    m: usize,
    s: usize,
    ranks: usize,
    threads: usize,
    status: &'static str,
    iterations: usize,
    products: usize,
    seconds: f64,
    operator_seconds: f64,
    operator_share: f64,
    /// The time to make A and y.
    setup_seconds: f64,
    peak_bytes: Option<u64>,
    estimated_bytes: u64,
    bytes_sent: u64,
    #[serde(flatten)]
    check: Check,
}

pub fn run(args: &Args, team: &dyn Team) -> Outcome {
    let cases = args.sizes().into_iter().map(|grid| Case::new(args, grid)).collect::<Result<Vec<_>, _>>()?;
    team.agree(args.threads.install())?;
    let report = team.agree(team.is_first().then(|| args.report.open()).transpose())?;
    team.agree(cases.iter().try_for_each(|case| match case.obstacle(team) {
        None => case.require_memory(team),
        Some(_) if team.is_first() => case.require_memory(&Alone),
        Some(_) => Ok(()),
    }))?;

    catch_interrupts();
    allocator::return_freed_memory();
    say!("{HEADING}");
    let mut runs = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        if index > 0 {
            // Linux then counts the peak memory afresh. Elsewhere there is no figure to spoil.
            let _ = std::fs::write("/proc/self/clear_refs", "5");
        }
        let run = match case.obstacle(team) {
            Some(reason) => team.on_first(&reason, || measure(args, case, &Alone))?,
            None => Some(team.on_own_cores(&args.threads, || measure(args, case, team))?),
        };
        runs.extend(run.inspect(Run::print));
        if team.greatest(interrupted().into()) > 0 {
            break;
        }
    }
    let content = json!({ "operator": args.operator, "precision": args.precision, "seed": args.seed, "runs": runs });
    report.map_or(Ok(()), |report| report.commit(&content, []))?;
    let all_hold = runs.len() == cases.len() && runs.iter().all(|run| run.status == "optimal" && run.check.certified);
    Ok(if all_hold { ExitCode::SUCCESS } else { ExitCode::from(STOPPED_EARLY) })
}

fn measure(args: &Args, case: &Case, team: &dyn Team) -> Result<Run, Failure> {
    let started = Instant::now();
    match (case.family, case.precision) {
        (Family::Fft, Precision::Single) => solve(args, case, team, case.fft::<f32>(team)?, started),
        (Family::Fft, Precision::Double) => solve(args, case, team, case.fft::<f64>(team)?, started),
        (_, Precision::Single) => solve(args, case, team, case.real_operator::<f32>(team)?, started),
        (_, Precision::Double) => solve(args, case, team, case.real_operator::<f64>(team)?, started),
    }
}

fn solve<T: Scalar>(
    args: &Args,
    case: &Case,
    team: &dyn Team,
    piece: Piece<T>,
    started: Instant,
) -> Result<Run, Failure> {
    let (operator, planted) = (&*piece.operator, case.signal::<T>(&piece.columns));
    let y = {
        let [x, y, scratch] = [operator.cols(), operator.rows(), operator.scratch_len()]
            .map(|len| team.agree(memory::zeroed::<T>(len, "the problem")));
        let (mut x, mut y) = (x?, y?);
        planted.iter().for_each(|&(place, value)| x[place] = value);
        operator.apply(&x, &mut y, &mut scratch?);
        y
    };
    let settings = args.limits.settings();
    let tolerance = settings.tolerance_for::<T>()?;
    let problem = BasisPursuit::new(operator, &y)
        .settings(settings)
        .on_progress(show_progress(tolerance))
        .cancel_on(interrupt_flag());
    let estimate = team.agree(problem.memory_estimate())?;
    // The library checks each process's memory, and cannot know that several share a node's.
    if team.size() > 1 {
        team.agree(team.require_memory(estimate, &format!("the size {}", case.grid)))?;
    }

    let (setup_seconds, sent_before) = (started.elapsed().as_secs_f64(), team.bytes_sent());
    let solution = team.agree(problem.solve())?;
    Ok(Run {
        bytes_sent: team.greatest(team.bytes_sent() - sent_before),
        peak_bytes: team.peak_bytes(),
        estimated_bytes: team.greatest(estimate),
        shape: case.grid.0.clone(),
        n: case.grid.len(),
        m: case.rows,
        s: case.sparsity,
        ranks: team.size(),
        threads: rayon::current_num_threads(),
        status: solution.status.name(),
        iterations: solution.iterations,
        products: solution.products,
        seconds: solution.seconds,
        operator_seconds: solution.operator_seconds,
        operator_share: solution.operator_seconds / solution.seconds,
        setup_seconds,
        check: Check::new(team, (operator, &y), (solution.x, &solution.dual), &planted, tolerance)?,
    })
}

impl Run {
    fn print(&self) {
        let Self { n, m, s, seconds, products, status, check: Check { error, gap, certified, .. }, .. } = self;
        let (share, peak) =
            (100.0 * self.operator_share, self.peak_bytes.map_or("?".into(), |peak| Bytes(peak).to_string()));
        let verdict = if *status == "optimal" && !certified { ", but it FAILS the check" } else { "" };
        say!(
            "{n:>12}{m:>12}{s:>11}{seconds:>10.3}{products:>10}{share:>8.0} %{peak:>13}{error:>9.1e}{gap:>9.1e}  {status}{verdict}"
        );
    }
}
