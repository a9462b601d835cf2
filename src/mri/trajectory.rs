//! The coordinates of non-Cartesian samples: their layout, their unit and the grid that they imply.

use std::f64::consts::{PI, TAU};

use pursuit_operators::Complex32;

use super::axes::{Axis, Placement, Role, align, extent, long};
use super::tensor::{Tensor, sizes};
use crate::Error;
use crate::model::choice::choices;

choices! {
    /// The unit of a trajectory's coordinates.
    pub enum TrajectoryUnit {
        /// Cycles per field of view, about ±N/2, as in BART and SigPy.
        CyclesPerFieldOfView = "cycles-per-fov",
        /// Cycles per pixel, ±0.5.
        CyclesPerPixel = "cycles-per-pixel",
        /// Radians per pixel, ±π.
        Radians = "radians",
    }
}

/// The most that a spiral's turns are taken to be undersampled, when they set the grid.
const MAX_SPIRAL_ACCELERATION: f64 = 8.0;
/// The most pixels for each sample in a grid that is inferred from the samples' spacing.
const MAX_PIXELS_PER_SAMPLE: f64 = 256.0;
/// A readout that turns by more than this many radians from step to step is curved. Rounding turns a spoke by less.
const LEAST_TURN: f64 = 1e-3;
/// How far a corrected spoke may stick out of its grid, in cycles per field of view.
const MAX_DELAY: f64 = 3.0;

/// A trajectory, lined up with its k-space.
pub(super) struct Trajectory<'a> {
    tensor: &'a Tensor<'a, Complex32>,
    /// Where each coordinate of a point lies, in real numbers from the point's own offset.
    components: Vec<usize>,
    /// The largest magnitude of each coordinate.
    reach: Vec<f64>,
    /// What turns each coordinate into cycles per field of view.
    factors: Vec<f64>,
    pub axes: Vec<Axis>,
}

impl<'a> Trajectory<'a> {
    /// Finds the axis of coordinates, such that the other axes fit those of the k-space.
    pub fn line_up(tensor: &'a Tensor<'a, Complex32>, kspace: &[Axis], kspace_has_bart_axes: bool) -> Option<Self> {
        let own = tensor.axes();
        let last = own.len().checked_sub(1)?;
        let mut readings = Vec::new();
        if tensor.data.iter().any(|value| value.im != 0.0) && !(tensor.has_bart_axes && own[0].len == 3) {
            // Complex numbers kx + i ky.
            readings.push((own.clone(), vec![0, 1]));
        }
        for index in if tensor.has_bart_axes || kspace_has_bart_axes { [0, last] } else { [last, 0] } {
            if own[index].len <= 3 {
                let mut rest = own.clone();
                rest[index].len = 1;
                readings.push((rest, (0..own[index].len).map(|component| 2 * component * own[index].stride).collect()));
            }
        }
        readings.into_iter().find_map(|(rest, components)| {
            let axes = align(&rest, kspace, kspace_has_bart_axes, |role| role != Role::Space)?;
            let every_point = rest.iter().map(|&axis| Axis { role: Role::Space, ..axis }).collect::<Vec<_>>();
            let offsets = Placement::new(&every_point, tensor.order).offsets();
            let numbers: &[f32] = bytemuck::cast_slice(tensor.data);
            let reach = |component: &usize| {
                offsets.iter().map(|offset| f64::from(numbers[2 * offset + component].abs())).fold(0.0, f64::max)
            };
            let reach = components.iter().map(reach).collect();
            Some(Self { tensor, factors: vec![1.0; components.len()], components, reach, axes })
        })
    }

    /// One coordinate of the point at `offset`, in cycles per field of view.
    fn coordinate(&self, offset: usize, component: usize) -> f64 {
        let numbers: &[f32] = bytemuck::cast_slice(self.tensor.data);
        f64::from(numbers[2 * offset + self.components[component]]) * self.factors[component]
    }

    /// All of them, and 0 for those that it lacks.
    pub fn point(&self, offset: usize) -> [f64; 3] {
        [0, 1, 2]
            .map(|component| if component < self.components.len() { self.coordinate(offset, component) } else { 0.0 })
    }

    /// Counts one coordinate in a field of view that is `factor` times as wide.
    pub fn stretch(&mut self, component: usize, factor: f64) {
        self.factors[component] *= factor;
    }

    /// Settles the unit, and returns the grid's size for each coordinate. `given` may leave out
    /// the axes along which the trajectory does not move.
    pub fn fit_grid(&mut self, given: Option<&[usize]>, unit: Option<TrajectoryUnit>) -> Result<Vec<usize>, Error> {
        let name = self.tensor.describe("trajectory");
        let reach = self.reach.iter().copied().fold(0.0, f64::max);
        let given = given.map(|shape| self.spread(shape)).transpose()?;
        let is_tiny = given.as_ref().is_some_and(|grid| grid.iter().all(|&len| len as f64 <= 4.0 * reach));
        if reach == 0.0 {
            return Err(Error::Invalid(format!("every coordinate of {name} is 0")));
        }
        if unit.is_none() && reach <= 1.05 * PI && !is_tiny {
            let likely = if reach <= 0.75 { "cycles per pixel (±0.5)" } else { "radians (±π)" };
            let value = if reach <= 0.75 { "cycles-per-pixel" } else { "radians" };
            return Err(Error::Invalid(format!(
                "{name} reaches only ±{reach:.3}, where cycles per field of view (about ±N/2) are expected. \
                 It is probably in {likely}: if so, set the trajectory's unit to `{value}`"
            )));
        }
        let period = match unit {
            Some(TrajectoryUnit::CyclesPerPixel) => Some(1.0),
            Some(TrajectoryUnit::Radians) => Some(TAU),
            _ => None,
        };
        let grid = given.unwrap_or_else(|| {
            // Gradient delays move a spoke's ends, and leave its length as it is.
            let half = self.readout().filter(|walk| !walk.is_curved).map(|walk| (0.5 * walk.length).round());
            let edge =
                half.filter(|half| (0.0..=MAX_DELAY).contains(&(reach - half)) && *half > 0.9 * reach).unwrap_or(reach);
            // Few spokes reach a little less far along one axis than another, yet the grid is square.
            let size = |own: f64| match period {
                _ if own <= 1e-6 * reach => 1,
                Some(period) => (2.0 * (0.5 * self.pixels_across(period) - 0.25).ceil().max(1.0)) as usize,
                None => (2.0 * (if own > 0.9 * reach { edge } else { own } - 1e-3).ceil().max(1.0)) as usize,
            };
            self.reach.iter().map(|&own| size(own)).collect()
        });
        for (component, &len) in grid.iter().enumerate() {
            self.factors[component] = period.map_or(1.0, |period| len as f64 / period);
            let reach = self.reach[component] * self.factors[component];
            if reach > if len == 1 { 0.5 } else { 0.55 * len as f64 + 1.0 } {
                return Err(Error::Shape(format!(
                    "{name} reaches ±{reach:.1} along axis {component}, which does not fit an image of {}",
                    sizes(&grid)
                )));
            }
        }
        Ok(grid)
    }

    /// `shape` with one size for each coordinate.
    fn spread(&self, shape: &[usize]) -> Result<Vec<usize>, Error> {
        let count = self.components.len();
        let reach = self.reach.iter().copied().fold(0.0, f64::max);
        let moves: Vec<bool> = self.reach.iter().map(|&own| own > 1e-6 * reach).collect();
        let long: Vec<usize> = shape.iter().copied().filter(|&len| len > 1).collect();
        if long.len() == moves.iter().filter(|&&moves| moves).count() {
            let mut long = long.into_iter();
            return Ok(moves.iter().map(|&moves| if moves { long.next().unwrap_or(1) } else { 1 }).collect());
        }
        if long.is_empty() || shape.iter().skip(count).any(|&len| len > 1) {
            let name = self.tensor.describe("trajectory");
            return Err(Error::Shape(format!(
                "{name} has {count} coordinates, which do not fit an image of {}",
                sizes(shape)
            )));
        }
        Ok((0..count).map(|index| shape.get(index).copied().unwrap_or(1)).collect())
    }

    /// The size of the grid that the samples' spacing implies, where k-space is `period` wide.
    ///
    /// A readout is sampled at the Nyquist rate or faster, so its steps give a field of view that holds the object.
    fn pixels_across(&self, period: f64) -> f64 {
        let samples = extent(&self.axes, Role::Space) as f64;
        let reach = self.reach.iter().copied().fold(0.0, f64::max);
        let rank = self.reach.iter().filter(|&&own| own > 1e-6 * reach).count();
        let most = (MAX_PIXELS_PER_SAMPLE * samples).powf(1.0 / rank as f64);
        let Some(readout) = self.readout() else { return 1.0 };
        if !readout.is_curved {
            return most.min(period / readout.usual);
        }
        let mut size = period / readout.long;
        if rank == 2 {
            // Turns of total length L that fill a disc of radius r lie πr² / L apart.
            let by_turns = period * samples * readout.usual / (PI * reach * reach);
            size = size.max(by_turns).min(MAX_SPIRAL_ACCELERATION * by_turns);
        }
        most.min(size)
    }

    /// The walk along the axis whose steps are shortest.
    fn readout(&self) -> Option<Walk> {
        let space: Vec<Axis> = long(&self.axes, |role| role == Role::Space).into_iter().map(|i| self.axes[i]).collect();
        // Readouts meet at the centre, so one walk across them can stand still. Each axis is walked in five places.
        let widest = |along: usize| {
            let others = space.iter().enumerate().filter(|&(index, _)| index != along);
            let start = |part: usize| others.clone().map(|(_, axis)| (axis.len - 1) * part / 4 * axis.stride).sum();
            (0..=4).map(|part| self.walk(start(part), space[along])).max_by(|a, b| a.usual.total_cmp(&b.usual))
        };
        let walks = (0..space.len()).filter_map(widest).filter(|walk| walk.usual > 0.0);
        walks.min_by(|a, b| a.usual.total_cmp(&b.usual))
    }

    /// The steps from the point at offset `start` along an axis of two points or more.
    fn walk(&self, start: usize, Axis { len, stride, .. }: Axis) -> Walk {
        let distance = |from: usize, to: usize| {
            let change = |c| self.coordinate(start + to * stride, c) - self.coordinate(start + from * stride, c);
            (0..self.components.len()).map(change).fold(0.0, f64::hypot)
        };
        let mut steps: Vec<f64> = (1..len).map(|index| distance(index - 1, index)).collect();
        // By the law of cosines, steps a and b that turn by θ span c, with (a + b)² − c² ≈ abθ².
        let turns = steps.windows(2).enumerate().filter(|(index, pair)| {
            (pair[0] + pair[1]).powi(2) - distance(*index, index + 2).powi(2) > pair[0] * pair[1] * LEAST_TURN.powi(2)
        });
        let is_curved = 2 * turns.count() > len;
        steps.sort_unstable_by(f64::total_cmp);
        let length = distance(0, len - 1) * len as f64 / (len - 1) as f64;
        Walk { usual: steps[(len - 1) / 2], long: steps[(len - 1) * 9 / 10], length, is_curved }
    }
}

/// The steps between neighbouring samples along one axis.
struct Walk {
    /// The median step.
    usual: f64,
    /// The step that a tenth of them exceed. A spiral speeds up as it goes, and only its long steps are at the limit.
    long: f64,
    /// From half a step before the first sample to half a step after the last, in a straight line.
    length: f64,
    is_curved: bool,
}
