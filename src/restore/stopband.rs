//! What the data hold at the frequencies that the PSF removes.
//!
//! Deblurring amplifies just that, so it counts as noise, whether it is noise that is not white or detail that a wrong PSF
//! denies. A picture's power does not rise with the frequency from one octave to the next. So the power that the PSF lets through
//! at lower frequencies bounds the picture's share of what is left at higher ones.

use std::collections::BTreeMap;
use std::f32::consts::PI;

use super::layout::volume;
use super::psf::index_along;
use super::scene::Scene;
use super::tiles::Tiling;
use crate::Error;
use crate::numeric::vector::zeros;

/// The tiles that are looked at.
const TILES: usize = 2;
/// A tile's spectrum shows the PSF's if each side is this long and this many times the PSF's, and at most this share of it is
/// unknown or saturated.
pub(super) const LEAST_SIDE: usize = 48;
const WIDTHS: usize = 4;
const SPOILT_SHARE: f64 = 0.01;
/// Under the window, frequencies this far apart are about independent.
const STRIDE: usize = 3;
/// The rings of frequencies in an octave, and the lowest roughness that tells them apart.
const RINGS: usize = 4;
const LOWEST: f32 = 1e-3;
/// A frequency is removed if its squared gain is below this.
const REMOVED: f32 = 0.1;
/// The picture's power in one direction may be this many times its mean over a ring.
const ANISOTROPY: f32 = 4.0;

/// The standard deviation, in a tile's units, of white noise that is as strong as that. It is 0 if this process's
/// tiles cannot tell.
pub(super) fn level(scene: &Scene, tiling: &Tiling) -> Result<f64, Error> {
    let (plan, extent, mut most) = (&scene.plan, scene.plan.optics.extent(), 0.0f32);
    let is_short = |axis: usize| (2..LEAST_SIDE.max(WIDTHS * extent[axis])).contains(&plan.window[axis]);
    if volume(extent) == 1 || (0..3).any(is_short) {
        return Ok(0.0);
    }
    for tile in tiling.sample(TILES, scene.space) {
        let (observed, top) = (scene.observed(&tile)?, scene.normalised(scene.range.high));
        let sound = observed.iter().filter(|&&value| value < top).count();
        if sound as f64 >= (1.0 - SPOILT_SHARE) * (plan.channels * volume(plan.window)) as f64 {
            most = most.max(unexplained(scene, &powers(scene, &scene.filled(&observed)?)?));
        }
    }
    Ok(most.sqrt().into())
}

/// The periodogram of a tile's `data` under a Hann window. That of the channels' mean comes first.
fn powers(scene: &Scene, data: &[f32]) -> Result<Vec<f32>, Error> {
    let (plan, mut windowed, mut powers) = (&scene.plan, zeros::<f32>(data.len())?, zeros(data.len())?);
    let tapers =
        plan.window.map(|len| Vec::from_iter((0..len).map(|at| (PI * (at as f32 + 0.5) / len as f32).sin().powi(2))));
    let rows = || plan.data.rows(plan.window, plan.channels);
    let mean = (rows().flat_map(|row| &data[row]).map(|&value| f64::from(value)).sum::<f64>()
        / (plan.channels * volume(plan.window)) as f64) as f32;
    let energy: f32 = tapers.iter().map(|taper| taper.iter().map(|weight| weight * weight).sum::<f32>()).product();
    let unit = (plan.d.points() as f32 / energy).sqrt();
    for (index, row) in rows().enumerate() {
        let along = |axis: usize| tapers[axis][index_along(index * plan.window[2], plan.window, axis)];
        let (weight, values) = (unit * along(0) * along(1), windowed[row.clone()].iter_mut().zip(&data[row]));
        values.zip(&tapers[2]).for_each(|((out, value), own)| *out = weight * own * (value - mean));
    }
    plan.transform()?.powers(&windowed, &mut powers);
    Ok(powers)
}

/// The largest power that the picture cannot account for, over cells of frequencies that are alike in size and in gain.
fn unexplained(scene: &Scene, powers: &[f32]) -> f32 {
    let (plan, mut rings) = (&scene.plan, BTreeMap::<i32, BTreeMap<i32, (f32, Vec<f32>)>>::new());
    for place in (1..plan.d.points()).step_by(STRIDE) {
        let (gain, ring) = (plan.gains[place], 0.5 * RINGS as f32 * plan.roughness[place].max(LOWEST).log2());
        let cell =
            rings.entry(ring.floor() as i32).or_default().entry((0.5 * gain.max(1e-9).log2()) as i32).or_default();
        cell.0 += gain;
        cell.1.push(powers[place]);
    }
    let (mut sharp, mut bound, mut most) = (Vec::new(), f32::INFINITY, 0.0f32);
    for cells in rings.values_mut() {
        sharp.push(
            cells.values().flat_map(|cell| &cell.1).sum::<f32>() / cells.values().map(|cell| cell.0).sum::<f32>(),
        );
        bound =
            sharp.last_chunk::<RINGS>().map_or(bound, |octave| bound.min(octave.iter().copied().fold(0.0, f32::max)));
        for (gains, powers) in cells.values_mut().filter(|(gains, powers)| *gains < REMOVED * powers.len() as f32) {
            // The median ignores the peaks of a pattern. For noise it is ln 2 of the mean, give or take 1.7 / √n of that.
            let (count, middle) = (powers.len() as f32, powers.len() / 2);
            let power = *powers.select_nth_unstable_by(middle, f32::total_cmp).1 / std::f32::consts::LN_2;
            most = most.max(power / (1.0 + 7.0 / count.sqrt()) - ANISOTROPY * bound * *gains / count);
        }
    }
    most
}
