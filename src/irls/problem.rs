//! The checks that only the sparse engine needs, and its solve.

use pursuit_operators::{Scalar, memory};

use super::accelerated::Accelerated;
use super::engine::{CheckedProblem, Engine, Workspace};
use super::textbook::{Origin, Textbook};
use crate::model::checks::{require, require_len, require_weights};
use crate::model::form::Form;
use crate::model::penalty::{BlockPenalty, Groups};
use crate::model::problem::{Problem, require_penalty_weights};
use crate::run::clock::Clock;
use crate::run::controls::Controls;
use crate::run::driver::{self, HISTORY_RESERVE};
use crate::{Error, Iteration, Method, Solution};

/// With λ = 0 it solves Ax = y in the plain metric, whose proof of infeasibility is the certificate of least squares.
pub(crate) fn solve<T: Scalar>(
    stated: &Problem<T>,
    controls: Controls<T>,
    workspace: Option<&mut Workspace<T>>,
    clock: Clock,
) -> Result<Solution<T>, Error> {
    let (problem, columns, method) =
        (clock.space.agree(checked(stated, &controls))?, stated.operator.cols(), controls.limits.settings.method);
    let is_reused = workspace.as_ref().is_some_and(|workspace| workspace.correlation.len() >= columns);
    let needed = if is_reused { 0 } else { bytes(&problem, method) };
    let x = memory::require(needed, "the solve").and_then(|()| memory::zeroed(columns, "x"));
    let (x, mut own) = (clock.space.agree(x.map_err(Error::from))?, Workspace::new());
    let (engine, start) = (Engine::new(&problem, workspace.unwrap_or(&mut own), clock)?, controls.start);
    match method {
        Method::Accelerated => {
            driver::run(&mut Accelerated::new(engine, start, stated.options.warm_dual)?, x, controls, clock)
        }
        Method::Textbook { sparsity } => {
            let origin = start.map(Origin::Vector).or(stated.options.start_weights.map(Origin::Weights));
            driver::run(&mut Textbook::new(engine, origin.unwrap_or(Origin::Uniform), sparsity)?, x, controls, clock)
        }
    }
}

pub(crate) fn memory_estimate<T: Scalar>(stated: &Problem<T>, controls: &Controls<T>) -> Result<u64, Error> {
    let (problem, method) = (checked(stated, controls)?, controls.limits.settings.method);
    let counts_factor = method == Method::Accelerated && problem.operator.partition().is_none();
    Ok(bytes(&problem, method) + if counts_factor { Accelerated::factor_bytes(&problem) as u64 } else { 0 })
}

/// What a solve cannot do without.
fn bytes<T: Scalar>(problem: &CheckedProblem<T>, method: Method) -> u64 {
    let (rows, columns) = (problem.operator.rows(), problem.operator.cols());
    let method =
        if method == Method::Accelerated { Accelerated::bytes(problem) } else { Textbook::<T>::bytes(rows, columns) };
    let groups =
        problem.penalty.groups.as_ref().map_or(0, |_| (columns + problem.penalty.blocks()) * size_of::<usize>());
    let own = columns as f64 * size_of::<T>() as f64 + (HISTORY_RESERVE * size_of::<Iteration>() + groups) as f64;
    (own + method + Engine::bytes(problem)) as u64
}

fn checked<'a, T: Scalar>(stated: &Problem<'a, T>, controls: &Controls<T>) -> Result<CheckedProblem<'a, T>, Error> {
    let (Problem { operator, y, options }, settings) = (stated, &controls.limits.settings);
    let (rows, form, penalty) = (operator.rows(), options.form()?, block_penalty(stated)?);
    if let Some(given) = options.preconditioner.filter(|given| (given.rows(), given.cols()) != (rows, rows)) {
        let (height, width) = (given.rows(), given.cols());
        return Err(Error::Shape(format!("the preconditioner is {height} x {width}, and must be {rows} x {rows}")));
    }
    require(form != Form::Lasso(0.0) || penalty.is_convex(), || "lambda = 0 needs the power 1".into())?;
    if let Method::Textbook { sparsity } = settings.method {
        let unknowns = operator.partition().map_or(operator.cols(), |partition| partition.global_shape().1);
        let is_plain = form == Form::Equality && penalty.is_plain() && options.warm_dual.is_none();
        require(is_plain, || "the textbook method solves plain basis pursuit only, and takes no starting dual".into())?;
        require((1..unknowns).contains(&sparsity), || {
            format!("the sparsity is {sparsity}: it must be at least 1 and below the {unknowns} unknowns")
        })?;
    }
    if let Some(weights) = options.start_weights {
        require(settings.method != Method::Accelerated, || "starting weights need the textbook method".into())?;
        require(controls.start.is_none(), || "give starting weights or a starting vector, not both".into())?;
        require_len(weights.len(), "the list of starting weights", operator.cols(), "columns")?;
        require_weights(weights, "starting weight", |weight| weight > 0.0, "positive")?;
    }
    Ok(CheckedProblem {
        operator: *operator,
        y,
        form: if form == Form::Lasso(0.0) { Form::Equality } else { form },
        has_free_metric: form == Form::Equality,
        penalty,
        preconditioner: options.preconditioner,
        system: settings.system,
        tolerance: settings.tolerance_for::<T>()?,
    })
}

/// The penalty on x that the options describe.
pub(crate) fn block_penalty<'a, T: Scalar>(
    Problem { operator, options, .. }: &Problem<'a, T>,
) -> Result<BlockPenalty<'a>, Error> {
    let (entries, power, count) = (operator.cols(), options.power.unwrap_or(1.0), options.shared_support.unwrap_or(1));
    require(power == 1.0 || options.tau.is_none(), || "tau needs the power 1: use sigma or lambda".into())?;
    require(power > 0.0 && power <= 1.0, || format!("the power is {power}: it must be above 0 and at most 1"))?;
    let is_grouped = options.groups.is_some() || options.shared_support.is_some();
    require(!is_grouped || operator.partition().is_none(), || "groups cannot be split over processes".into())?;
    require(count > 0 && entries.is_multiple_of(count), || {
        format!("{entries} unknowns are not {count} vectors of one length")
    })?;
    let len = entries / count;
    if let Some(labels) = options.groups.filter(|labels| labels.len() != len) {
        require_len(labels.len(), "the list of groups", entries, "columns")?;
        require(labels[len..] == labels[..entries - len], || {
            "vectors that share a support need the same groups".into()
        })?;
    }
    let label = |entry: usize| options.groups.map_or(entry % len, |labels| labels[entry % len]);
    let groups = is_grouped.then(|| Groups::new(entries, label)).transpose()?;
    let penalty =
        BlockPenalty { weights: options.weights, groups, nonnegative: options.bounds.is_only(0.0), power, entries };
    if let Some(weights) = options.weights {
        require_penalty_weights(weights, penalty.blocks(), if is_grouped { "groups" } else { "columns" })?;
    }
    Ok(penalty)
}
