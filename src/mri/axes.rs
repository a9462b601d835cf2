//! What each axis of an array means, and which axes of two arrays belong together.

use pursuit_operators::{Complex32, Scalar};

use super::tensor::{Order, Tensor};
use crate::Error;

/// No longer axis is taken for coils.
pub(super) const MAX_COILS: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// An axis of the grid or, with a trajectory, of the list of samples.
    Space,
    Coil,
    /// Sets of maps.
    Set,
    Echo,
    Time,
    Slice,
    /// Any other axis of images, which show the anatomy of their slice.
    Other,
}

impl Role {
    pub fn in_bart(axis: usize) -> Self {
        match axis {
            0..=2 => Self::Space,
            3 => Self::Coil,
            4 => Self::Set,
            5 => Self::Echo,
            10 => Self::Time,
            13 => Self::Slice,
            _ => Self::Other,
        }
    }

    pub fn counts_frames(self) -> bool {
        matches!(self, Self::Echo | Self::Time | Self::Slice | Self::Other)
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    pub role: Role,
    pub len: usize,
    pub stride: usize,
}

impl<T> Tensor<'_, T> {
    /// The axes, with BART's roles or else all as space.
    pub(super) fn axes(&self) -> Vec<Axis> {
        let role = |index| if self.has_bart_axes { Role::in_bart(index) } else { Role::Space };
        let mut axes: Vec<_> =
            self.shape.iter().enumerate().map(|(i, &len)| Axis { role: role(i), len, stride: 0 }).collect();
        pack(&mut axes, self.order);
        axes
    }
}

/// Gives `axes` the strides of a contiguous array.
pub(super) fn pack(axes: &mut [Axis], order: Order) {
    let mut stride = 1usize;
    let mut place = |axis: &mut Axis| {
        axis.stride = stride;
        stride = stride.saturating_mul(axis.len);
    };
    match order {
        Order::Fortran => axes.iter_mut().for_each(&mut place),
        Order::C => axes.iter_mut().rev().for_each(&mut place),
    }
}

/// The places of the axes that are longer than 1 and have a role that `keep` accepts.
pub(super) fn long(axes: &[Axis], keep: impl Fn(Role) -> bool) -> Vec<usize> {
    (0..axes.len()).filter(|&index| axes[index].len > 1 && keep(axes[index].role)).collect()
}

/// The product of the lengths of the axes with `role`.
pub(super) fn extent(axes: &[Axis], role: Role) -> usize {
    axes.iter().filter(|axis| axis.role == role).fold(1, |extent, axis| extent.saturating_mul(axis.len))
}

/// The k-space's axes, with roles given by one letter each.
pub(super) fn from_letters(kspace: &Tensor<Complex32>, letters: &str) -> Result<Vec<Axis>, Error> {
    let mut axes = kspace.axes();
    let count = letters.chars().count();
    if count > axes.len() || axes[count..].iter().any(|axis| axis.len > 1) {
        let kspace = kspace.describe("k-space");
        return Err(Error::Shape(format!(
            "the axes `{letters}` have {count} letters, and {kspace} needs one for each axis"
        )));
    }
    axes.truncate(count);
    for (axis, letter) in axes.iter_mut().zip(letters.chars()) {
        axis.role = match letter {
            'x' | 'y' | 'z' => Role::Space,
            'c' => Role::Coil,
            's' => Role::Slice,
            't' => Role::Time,
            'e' => Role::Echo,
            _ => {
                return Err(Error::Invalid(format!(
                    "the axes `{letters}` have the letter `{letter}`: use x, y and z for k-space, c for coils, \
                     s for slices, t for time and e for echoes"
                )));
            }
        };
    }
    Ok(axes)
}

/// The energy at each index of `axis`.
pub(super) fn energy_profile(data: &[Complex32], axis: Axis) -> Vec<f64> {
    let mut profile = vec![0.0; axis.len];
    for block in data.chunks(axis.stride * axis.len) {
        for (total, run) in profile.iter_mut().zip(block.chunks(axis.stride)) {
            *total += run.iter().map(|value| value.magnitude_squared()).sum::<f64>();
        }
    }
    profile
}

/// The coil axis of Cartesian k-space whose axes have no given meaning, if it has one.
///
/// Along an axis of k-space the energy peaks in the middle. Along coils it does not.
pub(super) fn infer_coil_axis(kspace: &Tensor<Complex32>) -> Result<Option<usize>, Error> {
    let axes = kspace.axes();
    let candidates = long(&axes, |_| true);
    if candidates.len() <= 2 {
        return Ok(None);
    }
    let is_flat = |&index: &usize| {
        let (profile, len) = (energy_profile(kspace.data, axes[index]), axes[index].len);
        let middle = profile[len / 2 - len / 8..=len / 2 + len / 8].iter().copied().fold(0.0, f64::max);
        len <= 3 || middle <= 10.0 * profile[0].max(profile[len - 1])
    };
    let mut flat: Vec<_> = candidates.iter().copied().filter(is_flat).collect();
    if flat.len() == candidates.len() {
        // The data say nothing, so only an axis far shorter than all others will do.
        let stands_out = |&i: &usize| candidates.iter().all(|&j| j == i || axes[j].len >= 2 * axes[i].len);
        flat = flat.iter().copied().find(stands_out).map_or(flat, |index| vec![index]);
    }
    flat.retain(|&index| axes[index].len <= MAX_COILS);
    match flat[..] {
        [] if candidates.len() == 3 => Ok(None),
        [coil] if candidates.len() <= 4 => Ok(Some(coil)),
        _ => Err(ambiguous(kspace)),
    }
}

pub(super) fn ambiguous(kspace: &Tensor<Complex32>) -> Error {
    Error::Shape(format!(
        "cannot tell which axis of {} holds the coils: name the axes with the `axes` option, one letter each \
         (x, y and z for k-space, c for coils, s for slices, t for time, e for echoes), as in `scyx`",
        kspace.describe("k-space")
    ))
}

/// `target`'s axes with the strides of the matching axes of `other`, or `None` if they do not fit.
///
/// An axis that `other` lacks gets the stride 0, if `may_lack` allows its role. With `by_position`,
/// axes of the same number are tried first.
pub(super) fn align(
    other: &[Axis],
    target: &[Axis],
    by_position: bool,
    may_lack: impl Fn(Role) -> bool,
) -> Option<Vec<Axis>> {
    let own = long(other, |_| true);
    let (space, coil) = (long(target, |role| role == Role::Space), long(target, |role| role == Role::Coil));
    let mut pairings = if by_position { vec![own.clone()] } else { Vec::new() };
    pairings.extend([long(target, |_| true), long(target, |role| role != Role::Coil)]);
    pairings.extend([[&space[..], &coil].concat(), [&coil[..], &space].concat()]);
    pairings.extend(space.windows(own.len().max(1)).rev().map(<[usize]>::to_vec));
    pairings.push(Vec::new());
    let fits = |pairing: &Vec<usize>| {
        // A role other than space is one that the array's format gave it.
        let agree = |(&i, &j): (&usize, &usize)| {
            target
                .get(j)
                .is_some_and(|axis| axis.len == other[i].len && [Role::Space, axis.role].contains(&other[i].role))
        };
        pairing.len() == own.len()
            && own.iter().zip(pairing).all(agree)
            && long(target, |role| !may_lack(role)).iter().all(|index| pairing.contains(index))
    };
    let pairing = pairings.into_iter().find(fits)?;
    let stride = |j: usize| pairing.iter().position(|&paired| paired == j).map_or(0, |place| other[own[place]].stride);
    Some(target.iter().enumerate().map(|(j, &axis)| Axis { stride: stride(j), ..axis }).collect())
}

/// Where the entries of one frame lie in an array.
#[derive(Debug, Clone)]
pub(super) struct Placement {
    /// The space axes that are longer than 1, the slowest in the k-space's memory first.
    pub space: Vec<Axis>,
    pub coil_stride: usize,
    pub frames: Vec<Axis>,
}

impl Placement {
    pub fn new(axes: &[Axis], kspace_order: Order) -> Self {
        let pick = |keep: fn(Role) -> bool| long(axes, keep).into_iter().map(|index| axes[index]).collect::<Vec<_>>();
        let mut space = pick(|role| role == Role::Space);
        if kspace_order == Order::Fortran {
            space.reverse();
        }
        let coil_stride = pick(|role| role == Role::Coil).first().map_or(0, |axis| axis.stride);
        Self { space, coil_stride, frames: pick(Role::counts_frames) }
    }

    /// The index of `frame` on each axis of frames.
    pub fn frame_indices(&self, mut frame: usize) -> impl Iterator<Item = (Axis, usize)> {
        self.frames.iter().map(move |&axis| {
            let index = frame % axis.len;
            frame /= axis.len;
            (axis, index)
        })
    }

    /// The offset of the first entry of `frame` and `coil`.
    pub fn origin(&self, frame: usize, coil: usize) -> usize {
        coil * self.coil_stride + self.frame_indices(frame).map(|(axis, index)| index * axis.stride).sum::<usize>()
    }

    /// One of the `offsets`.
    pub fn offset(&self, point: usize) -> usize {
        let place =
            |(offset, rest): (usize, usize), axis: &Axis| (offset + rest % axis.len * axis.stride, rest / axis.len);
        self.space.iter().rev().fold((0, point), place).0
    }

    /// The offset from an origin of each point of space, in the order of the solver's vectors.
    pub fn offsets(&self) -> Vec<usize> {
        self.space.iter().fold(vec![0], |outer, axis| {
            let mut offsets = Vec::with_capacity(outer.len() * axis.len);
            outer.into_iter().for_each(|base| offsets.extend((0..axis.len).map(|index| base + index * axis.stride)));
            offsets
        })
    }
}
