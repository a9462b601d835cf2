//! The output array.

use pursuit_operators::Complex32;
use pursuit_operators::memory::zeroed;

use super::axes::{self, Axis, Placement, Role, long};
use super::scan::{CheckedScan, rescaled};
use super::tensor::{Order, sizes, without_trailing_ones};
use crate::Error;
use crate::numeric::vector::update;

/// A space axis of an output, with its length on the solver's grid and the pixels that are cropped off its start.
type Window = (Axis, usize, usize);

/// The output array, which frames are drawn into.
pub(super) struct Canvas {
    pub image: Vec<Complex32>,
    pub shape: Vec<usize>,
    pub series_axis: Option<usize>,
    space: Vec<Window>,
    set_stride: usize,
    placement: Placement,
}

impl Canvas {
    /// The output, with space cropped or padded to `crop`.
    pub fn new(scan: &CheckedScan, crop: Option<&[usize]>, crops_early: bool) -> Result<Self, Error> {
        let mut axes = scan.image_axes.clone();
        if let Some(crop) = crop {
            let all: Vec<usize> = (0..axes.len()).filter(|&index| axes[index].role == Role::Space).collect();
            let space = if crop.len() == all.len() { all } else { long(&axes, |role| role == Role::Space) };
            if space.len() != crop.len() || crop.contains(&0) {
                let image = sizes(&space.iter().map(|&index| axes[index].len).collect::<Vec<_>>());
                return Err(Error::Shape(format!("an image of {image} cannot be cropped to {}", sizes(crop))));
            }
            space.into_iter().zip(crop).for_each(|(index, &len)| axes[index].len = len);
        }
        let coil = axes.iter().position(|axis| axis.role == Role::Coil);
        axes.iter_mut().filter(|axis| axis.role == Role::Coil).for_each(|axis| axis.len = 1);
        let set = if scan.has_bart_axes { 4 } else { coil.unwrap_or(axes.len()) };
        axes.resize(axes.len().max(set + 1), Axis { role: Role::Coil, len: 1, stride: 0 });
        axes[set] = Axis { role: Role::Set, len: scan.sets, stride: 0 };
        axes::pack(&mut axes, scan.order);

        let kept = axes
            .iter()
            .filter(|axis| scan.has_bart_axes || axis.len > 1 || !matches!(axis.role, Role::Set | Role::Coil));
        let place = |role| kept.clone().position(|axis| axis.role == role && axis.len > 1);
        let series_axis = place(Role::Time).or(place(Role::Echo));
        let mut shape: Vec<usize> = kept.map(|axis| axis.len).collect();
        if scan.has_bart_axes {
            shape.truncate(without_trailing_ones(&shape).len());
        }
        let len = shape.iter().fold(1usize, |len, &size| len.saturating_mul(size));
        let placement = Placement::new(&axes, scan.order);
        Ok(Self {
            image: zeroed(len, "the image")?,
            shape,
            series_axis,
            space: windows(scan, &axes, crops_early),
            set_stride: axes[set].stride,
            placement,
        })
    }

    /// Writes `factor` times the solver's `x`, centre on centre.
    pub fn draw(&mut self, frame: usize, x: &[Complex32], factor: f64) {
        let points = self.space.iter().map(|&(_, len, _)| len).product();
        for (set, x) in x.chunks(points).enumerate() {
            let origin = self.placement.origin(frame, 0) + set * self.set_stride;
            draw(&self.space, x, &mut self.image[origin..], factor);
        }
    }
}

/// Those of an output with these `axes`, slowest first.
fn windows(scan: &CheckedScan, axes: &[Axis], crops_early: bool) -> Vec<Window> {
    let space = |axes: &[Axis]| Vec::from_iter(axes.iter().copied().filter(|axis| axis.role == Role::Space));
    let mut pairs = Vec::from_iter(space(axes).into_iter().zip(space(&scan.image_axes)));
    if scan.order == Order::Fortran {
        pairs.reverse();
    }
    let mut grid = scan.grid.iter().copied();
    let window = |(axis, own): (Axis, Axis)| {
        let len = if own.len > 1 { grid.next().unwrap_or(1) } else { 1 };
        (axis, len, if crops_early { len.saturating_sub(axis.len) / 2 } else { (len / 2).saturating_sub(axis.len / 2) })
    };
    pairs.into_iter().map(window).collect()
}

fn draw(space: &[Window], source: &[Complex32], target: &mut [Complex32], factor: f64) {
    let Some((&(axis, len, skip), inner)) = space.split_first() else { return target[0] = rescaled(source[0], factor) };
    let indent = (axis.len / 2).saturating_sub(len / 2);
    for (index, part) in (indent..axis.len).zip(source.chunks(source.len() / len).skip(skip)) {
        draw(inner, part, &mut target[index * axis.stride..], factor);
    }
}

/// Lays out up to so many `sets` of estimated maps of each of some frames, as `Reconstruction::maps` has them.
/// Each set has norm 1 or 0 over the real coils.
pub(super) fn gather_maps(
    scan: &CheckedScan,
    found: Vec<(usize, Vec<Complex32>)>,
    sets: usize,
) -> Result<(Vec<Complex32>, Vec<usize>), Error> {
    let (points, set_len) = (scan.points(), scan.points() * scan.channels());
    if sets == 0 {
        return Ok(Default::default());
    }
    let (mut axes, set) = (scan.image_axes.clone(), Axis { role: Role::Set, len: sets, stride: 0 });
    axes.iter_mut()
        .filter(|axis| matches!(axis.role, Role::Echo | Role::Time | Role::Other))
        .for_each(|axis| axis.len = 1);
    if scan.has_bart_axes {
        axes.resize(axes.len().max(5), set);
        axes[4] = set;
    } else if sets > 1 {
        axes.insert(0, set);
    }
    axes::pack(&mut axes, scan.order);
    let shape: Vec<usize> = axes.iter().map(|axis| axis.len).collect();
    let (placement, mut all) = (Placement::new(&axes, scan.order), zeroed(shape.iter().product(), "the coil maps")?);
    let (space, set_stride) =
        (windows(scan, &axes, false), axes.iter().find(|axis| axis.role == Role::Set).map_or(0, |axis| axis.stride));
    for (frame, maps) in found {
        for (set, maps) in maps.chunks(set_len).enumerate() {
            let (mut maps, mut squares) = (scan.unmixed(maps.to_vec())?, vec![f32::MIN_POSITIVE; points]);
            maps.chunks(points).for_each(|map| update(&mut squares, map, |sum, value| sum + value.norm_sqr()));
            for (coil, map) in maps.chunks_mut(points).enumerate() {
                update(map, &squares, |value, square| value / square.sqrt());
                draw(&space, map, &mut all[placement.origin(scan.slice_of(frame), coil) + set * set_stride..], 1.0);
            }
        }
    }
    Ok((all, if scan.has_bart_axes { without_trailing_ones(&shape).to_vec() } else { shape }))
}
