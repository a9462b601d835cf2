//! The inputs of a reconstruction, checked and lined up, and the frames cut from them.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Scalar};
use rayon::prelude::*;

use super::axes::{self, Axis, MAX_COILS, Placement, Role, align, extent, long};
use super::mixing::Mixing;
use super::options::ReconOptions;
use super::tensor::{Order, Tensor, sizes, without_trailing_ones};
use super::trajectory::Trajectory;
use crate::Error;
use crate::numeric::vector::require_finite;

/// A point below this share of the root mean square is what transforms in single precision leave of a zero.
const DUST: f64 = 2e-6;

/// Where in k-space the samples of a frame lie.
pub(super) enum Locations {
    /// Indices into the grid.
    Grid(Vec<usize>),
    /// One coordinate for each axis of the grid, in cycles per field of view.
    Points(Vec<f64>),
}

/// The measurements of one frame.
pub(super) struct Samples {
    pub locations: Locations,
    /// One virtual coil after another, divided by the scan's `unit`.
    pub values: Vec<Complex32>,
    pub count: usize,
}

/// The frequency of a `place` on the centred `grid` along each of its axes, and 0 beyond them.
pub(super) fn frequency_at(mut place: usize, grid: &[usize]) -> [f64; 3] {
    let mut frequency = [0.0; 3];
    for (axis, &len) in grid.iter().enumerate().rev() {
        frequency[axis] = (place % len) as f64 - (len / 2) as f64;
        place /= len;
    }
    frequency
}

impl Samples {
    pub fn coils(&self) -> Vec<&[Complex32]> {
        self.values.chunks(self.count.max(1)).collect()
    }

    /// The frequency of sample `index` along each axis of `grid`, and 0 beyond them.
    pub fn frequency(&self, index: usize, grid: &[usize]) -> [f64; 3] {
        match &self.locations {
            Locations::Points(points) => {
                let mut frequency = [0.0; 3];
                frequency[..grid.len()].copy_from_slice(&points[index * grid.len()..][..grid.len()]);
                frequency
            }
            Locations::Grid(places) => frequency_at(places[index], grid),
        }
    }
}

pub(super) struct CheckedScan<'a> {
    kspace: (&'a [Complex32], Placement),
    mask: Option<(&'a [bool], Placement)>,
    maps: Option<(&'a [Complex32], Placement, usize)>,
    /// With the coordinates that go with the axes of the grid.
    trajectory: Option<(Trajectory<'a>, Placement, Vec<usize>)>,
    /// The k-space's axes, with the grid's in place of the samples'.
    pub image_axes: Vec<Axis>,
    pub has_bart_axes: bool,
    pub order: Order,
    /// The solver's grid, in C order and without axes of size 1.
    pub grid: Vec<usize>,
    pub coils: usize,
    pub sets: usize,
    pub frames: usize,
    /// The largest real or imaginary part of the k-space.
    pub unit: f64,
    /// The k-space, for messages.
    pub name: String,
    pub notes: Vec<String>,
    /// The frequency on the grid that is moved to the centre.
    pub shift: [isize; 3],
    /// What makes the coils virtual, unless they are used as they are.
    pub mixing: Option<Mixing>,
}

impl<'a> CheckedScan<'a> {
    pub fn new(kspace: &'a Tensor<'a, Complex32>, inputs: &'a ReconOptions<'a>) -> Result<Self, Error> {
        let (order, name) = (kspace.order, kspace.describe("k-space"));
        for (what, tensor) in
            [("k-space", Some(kspace)), ("maps", inputs.maps.as_ref()), ("trajectory", inputs.trajectory.as_ref())]
        {
            let Some(tensor) = tensor else { continue };
            if tensor.data.is_empty() {
                return Err(Error::Shape(format!("there is nothing in {}", tensor.describe(what))));
            }
            require_finite(tensor.data, &tensor.describe(what))?;
        }
        let mut notes = Vec::new();
        let has_bart_axes = kspace.has_bart_axes && inputs.axes.is_none();
        let axes = kspace_axes(kspace, inputs, &mut notes)?;
        let misfit = |what: String| Error::Shape(format!("{what} and {name} do not fit together"));
        let by_position = |rank: usize| has_bart_axes || rank == axes.len();

        let line_up_mask = |mask: &Tensor<'a, bool>| {
            let (mut own, space) = (mask.axes(), axes.iter().filter(|axis| axis.role == Role::Space).count());
            // A mask with as many axes as space has is broadcast over those, so that (n, 1) is not taken for (1, n).
            if !has_bart_axes && own.len() == space {
                let (mut rest, lacking) = (own.into_iter(), Axis { role: Role::Space, len: 1, stride: 0 });
                own = axes
                    .iter()
                    .map(|axis| if axis.role == Role::Space { rest.next().unwrap_or(lacking) } else { lacking })
                    .collect();
            }
            let lined_up = align(&own, &axes, by_position(own.len()), |_| true).filter(|_| !mask.data.is_empty());
            lined_up.map(|axes| (mask.data, Placement::new(&axes, order))).ok_or_else(|| misfit(mask.describe("mask")))
        };
        let mask = inputs.mask.as_ref().map(line_up_mask).transpose()?;

        let mut image_axes = axes.clone();
        let mut trajectory = None;
        let coils = extent(&axes, Role::Coil);
        if let Some(tensor) = &inputs.trajectory {
            let mut lined_up = Trajectory::line_up(tensor, &axes, has_bart_axes)
                .ok_or_else(|| misfit(tensor.describe("trajectory")))?;
            let given = inputs.shape.clone().or_else(|| inputs.maps.as_ref().map(|maps| grid_of_maps(maps, coils)));
            let grid = lined_up.fit_grid(given.as_deref(), inputs.trajectory_unit)?;
            if given.is_none() {
                notes.push(format!("took the image to be {} from the trajectory", sizes(without_trailing_ones(&grid))));
            }
            image_axes = with_grid(&axes, &grid, has_bart_axes);
            let mut components: Vec<usize> = (0..grid.len()).filter(|&component| grid[component] > 1).collect();
            if order == Order::Fortran {
                components.reverse();
            }
            let placement = Placement::new(&lined_up.axes, order);
            trajectory = Some((lined_up, placement, components));
        } else if inputs.shape.is_some() || inputs.trajectory_unit.is_some() {
            return Err(Error::Invalid("an image shape or a trajectory's unit needs a trajectory".into()));
        }
        let grid: Vec<usize> = Placement::new(&image_axes, order).space.iter().map(|axis| axis.len).collect();
        if grid.is_empty() || grid.len() > 3 {
            return Err(Error::Shape(format!(
                "{name} has {} axes of space that are longer than 1: 1 to 3 are needed",
                grid.len()
            )));
        }

        let (mut sets, mut maps) = (1, None);
        if let Some(tensor) = &inputs.maps {
            let (mut own, mut set_stride) = (tensor.axes(), 0);
            if let Some(axis) = own.get_mut(4).filter(|_| tensor.has_bart_axes || has_bart_axes) {
                (sets, set_stride) = (std::mem::replace(&mut axis.len, 1), axis.stride);
            }
            if !tensor.has_bart_axes && !has_bart_axes && own.len() == image_axes.len() + 1 && own[0].len <= 2 {
                let Axis { len, stride, .. } = own.remove(0);
                (sets, set_stride) = (len, stride);
            }
            let lined_up = align(&own, &image_axes, by_position(own.len()), Role::counts_frames);
            let lined_up = lined_up.ok_or_else(|| misfit(tensor.describe("maps")))?;
            maps = Some((tensor.data, Placement::new(&lined_up, order), set_stride));
        }
        let placement = Placement::new(&axes, order);
        let parts: &[f32] = bytemuck::cast_slice(kspace.data);
        let peak = parts
            .par_chunks(1 << 16)
            .map(|parts| parts.iter().fold(0, |top, part| part.abs().to_bits().max(top)))
            .max();
        let unit = Some(f64::from(f32::from_bits(peak.unwrap_or(0)))).filter(|&peak| peak > 0.0).unwrap_or(1.0);
        let frames = placement.frames.iter().map(|axis| axis.len).product();
        let kspace = (kspace.data, placement);
        Ok(Self {
            kspace,
            mask,
            maps,
            trajectory,
            image_axes,
            has_bart_axes,
            order,
            grid,
            coils,
            sets,
            frames,
            unit,
            name,
            notes,
            shift: [0; 3],
            mixing: None,
        })
    }

    /// The points of the grid.
    pub fn points(&self) -> usize {
        self.grid.iter().fold(1, |points, &len| points.saturating_mul(len))
    }

    /// The entries of one coil of one frame, sampled or not.
    pub fn entries(&self) -> usize {
        self.kspace.1.space.iter().map(|axis| axis.len).product()
    }

    pub fn is_cartesian(&self) -> bool {
        self.trajectory.is_none()
    }

    pub fn needs_calibration(&self) -> bool {
        self.maps.is_none() && self.coils > 1
    }

    /// Along which kinds of axis `frame` lies, and how far.
    pub fn frame_indices(&self, frame: usize) -> impl Iterator<Item = (Role, usize)> {
        self.kspace.1.frame_indices(frame).map(|(axis, index)| (axis.role, index))
    }

    pub fn maps_vary_along(&self, role: Role) -> bool {
        self.maps
            .iter()
            .flat_map(|(_, placement, _)| &placement.frames)
            .any(|axis| axis.role == role && axis.stride > 0)
    }

    /// The number of the slice that `frame` is of.
    pub fn slice_of(&self, frame: usize) -> usize {
        let slices = self.kspace.1.frame_indices(frame).filter(|(axis, _)| axis.role == Role::Slice);
        slices.fold((0, 1), |(slice, stride), (axis, index)| (slice + index * stride, stride * axis.len)).0
    }

    pub fn samples(&self, frame: usize) -> Result<Samples, Error> {
        let (data, placement) = &self.kspace;
        let offsets = placement.offsets();
        let coil = |coil: usize| &data[placement.origin(frame, coil)..];
        let coils: Vec<_> = (0..self.coils).map(coil).collect();
        let kept: Vec<usize> = match &self.mask {
            Some((mask, placement)) => {
                let (mask, offsets) = (&mask[placement.origin(frame, 0)..], placement.offsets());
                (0..offsets.len()).filter(|&point| mask[offsets[point]]).collect()
            }
            None => {
                let power = |&offset: &usize| coils.iter().map(|coil| coil[offset].magnitude_squared()).sum();
                let powers: Vec<f64> = offsets.par_iter().with_min_len(1 << 13).map(power).collect();
                let mean = powers.iter().sum::<f64>() / powers.len() as f64;
                let dust = if self.is_cartesian() { DUST * DUST * mean } else { 0.0 };
                (0..offsets.len()).filter(|&point| powers[point] > dust).collect()
            }
        };
        let count = kept.len();
        let mut values = zeroed(count * self.coils, "the samples")?;
        let factor = 1.0 / self.unit;
        values.par_chunks_mut(count.max(1)).zip(coils).for_each(|(values, coil)| {
            values.iter_mut().zip(&kept).for_each(|(value, &point)| *value = rescaled(coil[offsets[point]], factor));
        });
        let values = self.mixed(values)?;
        let Some((trajectory, placement, components)) = &self.trajectory else {
            let places =
                if self.shift == [0; 3] { kept } else { kept.into_iter().map(|place| self.shifted(place)).collect() };
            return Ok(Samples { locations: Locations::Grid(places), values, count });
        };
        let (origin, offsets) = (placement.origin(frame, 0), placement.offsets());
        let point = |&point: &usize| {
            let offset = origin + offsets[point];
            components.iter().map(move |&component| trajectory.coordinate(offset, component))
        };
        Ok(Samples { locations: Locations::Points(kept.iter().flat_map(point).collect()), values, count })
    }

    /// The given maps of `frame`, by set and then by coil.
    pub fn maps(&self, frame: usize) -> Result<Option<Vec<Complex32>>, Error> {
        let Some((data, placement, set_stride)) = &self.maps else { return Ok(None) };
        let offsets = placement.offsets();
        let mut maps = zeroed(self.sets * self.coils * offsets.len(), "the coil maps")?;
        maps.par_chunks_mut(offsets.len()).enumerate().for_each(|(index, map)| {
            let source = &data[placement.origin(frame, index % self.coils) + index / self.coils * set_stride..];
            map.iter_mut().zip(&offsets).for_each(|(entry, &offset)| *entry = source[offset]);
        });
        let Some(mixing) = &self.mixing else { return Ok(Some(maps)) };
        let sets = maps.chunks(self.coils * offsets.len()).map(|set| mixing.forward.apply(set));
        Ok(Some(sets.collect::<Result<Vec<_>, _>>()?.concat()))
    }

    /// The number of virtual coils.
    pub fn channels(&self) -> usize {
        self.mixing.as_ref().map_or(self.coils, |mixing| mixing.forward.rows())
    }

    fn mixed(&self, values: Vec<Complex32>) -> Result<Vec<Complex32>, Error> {
        if let Some(mixing) = &self.mixing { mixing.forward.apply(&values) } else { Ok(values) }
    }

    /// Values of the virtual coils as the real ones would have them.
    pub fn unmixed(&self, values: Vec<Complex32>) -> Result<Vec<Complex32>, Error> {
        if let Some(mixing) = &self.mixing { mixing.backward.apply(&values) } else { Ok(values) }
    }

    fn shifted(&self, mut place: usize) -> usize {
        let (mut moved, mut stride) = (0, 1);
        for (&len, shift) in self.grid.iter().zip(self.shift).rev() {
            moved += ((place % len) as isize - shift).rem_euclid(len as isize) as usize * stride;
            (place, stride) = (place / len, stride * len);
        }
        moved
    }
}

/// The product in double precision, since the factor alone may not fit single.
#[inline(always)]
pub(super) fn rescaled(value: Complex32, factor: f64) -> Complex32 {
    Complex32::from_parts(f64::from(value.re) * factor, f64::from(value.im) * factor)
}

/// The k-space's axes with their roles: as the caller named them, as BART has them, or inferred.
fn kspace_axes(kspace: &Tensor<Complex32>, inputs: &ReconOptions, notes: &mut Vec<String>) -> Result<Vec<Axis>, Error> {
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
fn grid_of_maps(maps: &Tensor<Complex32>, coils: usize) -> Vec<usize> {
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
fn with_grid(axes: &[Axis], grid: &[usize], has_bart_axes: bool) -> Vec<Axis> {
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
