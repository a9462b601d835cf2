//! The inputs of a reconstruction, checked and lined up, and the frames cut from them.

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, Scalar};
use rayon::prelude::*;

use super::axes::{Axis, Placement, Role, align, extent};
use super::field::OffResonance;
use super::mixing::Mixing;
use super::options::ReconOptions;
use super::roles::{grid_of_maps, kspace_axes, with_grid};
use super::samples::{Locations, Samples};
use super::spokes::{Delays, Line};
use super::tensor::{Order, Tensor, sizes, without_trailing_ones};
use super::trajectory::Trajectory;
use crate::Error;
use crate::numeric::vector::require_finite;

/// A point below this share of the root mean square is what transforms in single precision leave of a zero.
const DUST: f64 = 2e-6;

pub(super) struct CheckedScan<'a> {
    kspace: (&'a [Complex32], Placement),
    mask: Option<(&'a [bool], Placement)>,
    maps: Option<(&'a [Complex32], Placement, usize)>,
    /// With the coordinates that go with the axes of the grid.
    trajectory: Option<(Trajectory<'a>, Placement, Vec<usize>)>,
    pub off_resonance: Option<OffResonance<'a>>,
    /// What moves the trajectory's spokes.
    pub delays: Option<Delays>,
    /// The k-space's axes, with the image's in place of the samples'.
    pub image_axes: Vec<Axis>,
    pub has_bart_axes: bool,
    pub order: Order,
    /// The solver's grid, in C order and without axes of size 1. It is wider than the image if the body is.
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
        let off_resonance = OffResonance::new(inputs, (&axes, &image_axes), has_bart_axes, order)?;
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
            off_resonance,
            delays: None,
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

    /// The image's size on each axis of the grid, before any crop.
    pub fn field(&self) -> Vec<usize> {
        Placement::new(&self.image_axes, self.order).space.iter().map(|axis| axis.len).collect()
    }

    /// Makes the grid about `factor` times as wide along these of the trajectory's coordinates, with the same pixels.
    pub fn widen(&mut self, plane: [usize; 2], factor: f64) {
        let Some((trajectory, _, components)) = &mut self.trajectory else { return };
        for (len, &component) in self.grid.iter_mut().zip(&*components).filter(|(_, own)| plane.contains(own)) {
            let wide = *len + 2 * (0.5 * (factor - 1.0) * *len as f64).round() as usize;
            trajectory.stretch(component, wide as f64 / *len as f64);
            *len = wide;
        }
    }

    /// The lengths of the axes that list a frame's samples, slowest first.
    pub fn sample_axes(&self) -> Vec<usize> {
        self.kspace.1.space.iter().map(|axis| axis.len).collect()
    }

    /// The samples of `frame` along one of the `sample_axes`, from the entry `first` on, if there is a trajectory.
    pub fn line(&self, frame: usize, axis: usize, first: usize) -> Option<Line<'_>> {
        let ((data, placement), (trajectory, path, _)) = (&self.kspace, self.trajectory.as_ref()?);
        let Axis { len, stride, .. } = placement.space[axis];
        let start = path.origin(frame, 0) + path.offset(first);
        let is_kept = |(mask, own): &(&[bool], Placement)| {
            (0..len).all(|index| mask[own.origin(frame, 0) + own.offset(first) + index * own.space[axis].stride])
        };
        self.mask.as_ref().is_none_or(is_kept).then(|| Line {
            frame,
            points: [0, len / 2, len - 1].map(|index| trajectory.point(start + index * path.space[axis].stride)),
            len,
            data: &data[placement.origin(frame, 0) + placement.offset(first)..],
            strides: [stride, placement.coil_stride],
        })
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
        let times = self.off_resonance.as_ref().map_or(Vec::new(), |given| given.times(frame, &kept));
        let Some((trajectory, placement, components)) = &self.trajectory else {
            let places =
                if self.shift == [0; 3] { kept } else { kept.into_iter().map(|place| self.shifted(place)).collect() };
            return Ok(Samples { locations: Locations::Grid(places), values, count, times });
        };
        let (origin, offsets) = (placement.origin(frame, 0), placement.offsets());
        let point = |&entry: &usize| {
            let offset = origin + offsets[entry];
            let mut point = trajectory.point(offset);
            if let Some(delays) = &self.delays {
                let Axis { len, stride, .. } = placement.space[delays.axis];
                let index =
                    entry / placement.space[delays.axis + 1..].iter().map(|axis| axis.len).product::<usize>() % len;
                let [first, last] = [0, len - 1].map(|end| trajectory.point(offset + end * stride - index * stride));
                delays.apply(&mut point, [0, 1, 2].map(|at| (last[at] - first[at]) / (len - 1) as f64));
            }
            components.iter().map(move |&component| point[component])
        };
        Ok(Samples { locations: Locations::Points(kept.iter().flat_map(point).collect()), values, count, times })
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
