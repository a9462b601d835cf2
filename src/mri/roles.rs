//! Which axes of the caller's arrays are space and which coils, and the axes that the image then has.

use pursuit_operators::Complex32;

use super::axes::{self, Axis, MAX_COILS, Role, extent, long};
use super::options::ReconOptions;
use super::tensor::Tensor;
use super::trajectory::Trajectory;
use crate::Error;

/// The k-space's axes with their roles: as the caller named them, as BART has them, or inferred.
pub(super) fn kspace_axes(
    kspace: &Tensor<Complex32>,
    inputs: &ReconOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<Axis>, Error> {
    let mut axes =
        inputs.axes.as_ref().map_or_else(|| Ok(kspace.axes()), |letters| axes::from_letters(kspace, letters))?;
    if inputs.axes.is_none() && kspace.has_bart_axes {
        axes.extend((axes.len()..4).map(|index| Axis { role: Role::in_bart(index), len: 1, stride: 0 }));
    } else if inputs.axes.is_none() {
        let coil = match &inputs.trajectory {
            Some(trajectory) => axis_left_over(kspace, trajectory)?,
            None => axes::infer_coil_axis(kspace)?,
        };
        if let Some(coil) = coil {
            axes[coil].role = Role::Coil;
            notes.push(format!("took axis {coil} for {} coils; the `axes` option overrides that", axes[coil].len));
        } else if inputs.trajectory.is_none() && long(&axes, |_| true).len() == 3 {
            notes.push("took the k-space for one coil in 3-D; the `axes` option overrides that".into());
        }
    }
    let name = kspace.describe("k-space");
    if extent(&axes, Role::Set) > 1 {
        return Err(Error::Shape(format!("axis 4 of {name} is for sets of maps, and must have size 1 in k-space")));
    }
    if long(&axes, |role| role == Role::Coil).len() > 1 {
        return Err(Error::Shape(format!("{name} can have only one axis of coils")));
    }
    Ok(axes)
}

/// The axis of the k-space, if any, that the trajectory does not account for.
fn axis_left_over(kspace: &Tensor<Complex32>, trajectory: &Tensor<Complex32>) -> Result<Option<usize>, Error> {
    let axes = kspace.axes();
    let fits = |coil: Option<usize>| {
        let mut axes = axes.clone();
        coil.into_iter().for_each(|coil| axes[coil].role = Role::Coil);
        Trajectory::line_up(trajectory, &axes, false).is_some()
    };
    let candidates: Vec<_> =
        long(&axes, |_| true).into_iter().filter(|&coil| axes[coil].len <= MAX_COILS && fits(Some(coil))).collect();
    match candidates[..] {
        _ if fits(None) => Ok(None),
        [] => Ok(None),
        [coil] => Ok(Some(coil)),
        _ => Err(axes::ambiguous(kspace)),
    }
}

/// The sizes of the maps' space axes.
pub(super) fn grid_of_maps(maps: &Tensor<Complex32>, coils: usize) -> Vec<usize> {
    let mut shape = maps.shape.clone();
    if maps.has_bart_axes {
        shape.truncate(3);
    } else if coils > 1 {
        let coil = if shape.first() == Some(&coils) { Some(0) } else { shape.iter().rposition(|&len| len == coils) };
        coil.into_iter().for_each(|coil| _ = shape.remove(coil));
    }
    shape
}

/// `axes` with the samples' axes replaced by the grid's.
pub(super) fn with_grid(axes: &[Axis], grid: &[usize], has_bart_axes: bool) -> Vec<Axis> {
    let mut grid = grid.to_vec();
    if has_bart_axes {
        grid.resize(3, 1);
    } else {
        grid.retain(|&len| len > 1);
    }
    let first = axes.iter().position(|axis| axis.role == Role::Space).unwrap_or(0);
    let mut axes: Vec<Axis> = axes.iter().copied().filter(|axis| axis.role != Role::Space).collect();
    axes.splice(first..first, grid.into_iter().map(|len| Axis { role: Role::Space, len, stride: 0 }));
    axes
}
