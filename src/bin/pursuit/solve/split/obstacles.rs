//! Which problems the ranks cannot share, and why.

use pursuit::operators::distributed::can_cut_into_slabs;

use super::slabs::{long, reach};
use crate::common::Shape;
use crate::solve::args::{Args, Transform};
use crate::solve::inputs::Sizes;
use crate::solve::terms;
use crate::team::{Team, can_split_fft};

/// Up to so many unknowns, one process ends the analysis form by a factor, which a tolerance below this one may need.
const FACTORED_UNKNOWNS: usize = 1_200_000;
const FIRST_ORDER_TOLERANCE: f64 = 1e-3;

/// As far as the options tell.
pub fn of_options(args: &Args, team: &dyn Team) -> Option<String> {
    let has_matrix = args.matrix.is_some() || args.penalties().any(|(_, d)| matches!(d, terms::Transform::File(_)));
    let what = match (args.transform, &args.shape) {
        _ if args.groups.is_some() => "groups".into(),
        _ if args.basis.is_some() => "a basis".into(),
        _ if args.each => "--each".into(),
        _ if args.validation_seed().is_some() => "cross-validation".into(),
        (Some(Transform::Dct), _) => "the DCT".into(),
        _ if args.is_analysis() && has_matrix => "the analysis form with a matrix".into(),
        _ if args.is_analysis() && (args.weights.is_some() || args.terms.has_lists()) => {
            "the analysis form with a file of weights, bounds or backgrounds".into()
        }
        _ if args.is_analysis() && args.given_lambda() == Some(0.0) => "the analysis form with --lambda 0".into(),
        _ if args.is_analysis() => return None,
        _ if !args.terms.is_empty() => "outside the analysis form, a loss, a ridge, bounds or data weights".into(),
        _ if args.restores() => "outside the analysis form, a convolution or denoising".into(),
        (Some(_), Some(grid)) if !can_split_fft(team, &grid.0) => format!("an FFT of shape {grid}"),
        _ => return None,
    };
    Some(format!("{what} cannot be split"))
}

/// As far as the files tell. A kernel has these `widths`.
pub fn of_sizes(args: &Args, team: &dyn Team, sizes: &Sizes, widths: Option<&[usize]>) -> Option<String> {
    let (grid, widths) = (&sizes.grid, widths.unwrap_or_default());
    let blur = widths.iter().zip(grid).find(|(_, len)| **len > 1).map_or(0, |(width, _)| width / 2);
    let thick = args.penalties().map(|(_, d)| reach(&d)).fold(blur, usize::max);
    let spills = widths.iter().zip(grid).any(|(&width, &len)| len == 1 && width > 1);
    let is_tight = args.limits.tol.is_none_or(|tolerance| tolerance < FIRST_ORDER_TOLERANCE);
    Some(match () {
        () if sizes.vectors > 1 => "several vectors that share a support cannot be split".into(),
        () if sizes.columns() < team.size() => "there are fewer unknowns than ranks".into(),
        () if !args.is_analysis() => return None,
        () if spills || !can_cut_into_slabs(&long(grid), thick, team.size()) => {
            format!("a grid of {} cannot be cut into {} slabs", Shape(grid.clone()), team.size())
        }
        () if is_tight && sizes.columns() <= FACTORED_UNKNOWNS => format!(
            "below --tol {FIRST_ORDER_TOLERANCE:e}, an analysis form of this size may need a factor, which cannot be split"
        ),
        () => return None,
    })
}
