//! The whole job, from the data as given to the image.

use std::sync::{Mutex, PoisonError};

use pursuit_operators::{Radon, memory};

use super::balance::Balance;
use super::builder::{Restoration, Restore};
use super::certificate::certify;
use super::layout::{Layout, describe, last_three, volume};
use super::level::find_lambda;
use super::noise::{Noise, Range};
use super::piece::Piece;
use super::plan::{Optics, Plan};
use super::scene::Scene;
use super::share::{Held, Share};
use super::tiles::Tiling;
use super::{impulses, stopband};
use crate::model::checks::require;
use crate::numeric::reduce::Space;
use crate::numeric::vector::{require_finite, zeros};
use crate::run::clock::Clock;
use crate::run::workers::share_out;
use crate::{Error, Loss, Status};

/// What single precision has room for: the range of the data, λ in a tile's units, and the ratio of two spacings.
const SPANS: std::ops::Range<f32> = 1e-30..1e30;
const LAMBDAS: std::ops::Range<f64> = 1e-7..1e5;
const SPACINGS: std::ops::Range<f64> = 1e-3..1e6;
/// The model does not fit if the residual is more than this many times the noise.
const MISFIT: f64 = 1.5;
/// Noise that is not white may reach this share of the range, and so many times a JPEG's rounding more. Beyond that it is detail.
const COARSE_SHARE: f64 = 0.0075;
const COARSE_ROUNDINGS: f64 = 3.0;

/// How the tiles have ended.
struct Tally {
    status: Option<Status>,
    rounds: usize,
    gap: Option<f64>,
    /// The sum of the squared residuals, and their number.
    residuals: f64,
    count: f64,
}

impl Tally {
    /// That of all processes' `tallies`. The first status that is no success counts.
    fn join(space: Space, tallies: &[Self]) -> Self {
        let statuses = || tallies.iter().filter_map(|tally| tally.status);
        let most = |of: fn(&Self) -> f64| tallies.iter().map(of).fold(f64::NEG_INFINITY, f64::max);
        let [rounds, gap] =
            space.greatest([most(|own| own.rounds as f64), most(|own| own.gap.unwrap_or(f64::NEG_INFINITY))]);
        let [residuals, count] =
            space.total(tallies.iter().fold([0.0; 2], |[a, b], own| [a + own.residuals, b + own.count]));
        let status = Status::first_of(space, statuses().find(|status| !status.is_success()));
        let status = status.or(Status::first_of(space, statuses().next_back()));
        Self { status, rounds: rounds as usize, gap: (gap > f64::NEG_INFINITY).then_some(gap), residuals, count }
    }
}

pub(super) fn run(job: &Restore) -> Result<Restoration, Error> {
    let (clock, mut notes) = (Clock::start(&job.limits, Space::default()), Vec::new());
    let (space, [whole, layout]) = (Space::of_columns(job.among.map(|(peers, _)| peers)), job.layouts(&mut notes)?);
    let spacing = check(job, whole)?;
    let optics = Optics::of(job, whole, spacing)?;
    let share = &job.among.map_or(Share::whole(whole), |(_, share)| share.clone());
    let tiling = match space.processes() {
        _ if job.is_solved_whole() => Tiling::whole(layout),
        1 => Tiling::new(layout, optics.extent()),
        processes => Tiling::of_part(layout, whole, &optics, processes),
    };
    let workers = space.agree(workers(job, layout, &optics, &tiling))?;

    let mut data = space.agree(layout.separate(job))?;
    let (range, noise) = clean(job, space, share, &optics, &mut data)?;
    let balance = Balance::of(Held { values: &data, share, space }, spacing, noise.level);
    let plan = space.agree(Plan::new(optics, layout.channels, tiling.window, balance))?;
    let ceiling = job.ceiling.map_or(f32::INFINITY, |level| level as f32);
    let mut scene = Scene {
        plan,
        layout,
        data: &data,
        range,
        noise,
        ceiling,
        limits: &job.limits,
        clock,
        space,
        whole_len: whole.len(),
    };
    let [excess] = space.greatest([space.agree(stopband::level(&scene, &tiling))?]);
    if excess > MISFIT {
        scene.noise.amplify(excess);
        notes.push(format!("where the PSF leaves nothing, the data have {excess:.1} times their finest noise: that is taken as the noise"));
    }
    let coarse = COARSE_SHARE * f64::from(range.span()) + COARSE_ROUNDINGS * job.least_noise.unwrap_or(0.0);
    let (unit, is_detail) = (scene.lambda_unit(), scene.noise.level > coarse);
    let lambda =
        job.strength * job.lambda.map_or_else(|| find_lambda(&scene, &tiling, workers).map(|own| own * unit), Ok)?;
    require(LAMBDAS.contains(&(lambda / unit)), || {
        format!(
            "lambda is {lambda:.3e}: with this noise it must be from {:.1e} to {:.1e}",
            LAMBDAS.start * unit,
            LAMBDAS.end * unit
        )
    })?;
    let (mut image, tally) = restore_tiles(job, &scene, &tiling, workers, lambda / unit)?;
    space.agree(require_finite(&image, "the image"))?;

    if let Some(angles) = job.angles {
        let (size, radon) = (layout.space[2], Radon::<f32>::new(layout.space[2], angles)?);
        for (row, seen) in image.chunks_mut(size).zip((0..size).map(|row| radon.chord(row)).cycle()) {
            row[..seen.start].fill(0.0);
            row[seen.end..].fill(0.0);
        }
    }
    let misfit = (tally.residuals / tally.count.max(1.0)).sqrt();
    let misfit = if is_detail && excess > MISFIT { misfit.max(excess) } else { misfit };
    let cause = match scene.plan.optics {
        Optics::Sharp => None,
        Optics::Blurred(_) => Some("The PSF may be too wide, turned, or not that of the whole picture"),
        Optics::Projected(_) => {
            Some("The angles may be wrong or in radians, or the axis may not be at the middle detector")
        }
    };
    let warning = cause.filter(|_| misfit > MISFIT).map(|cause| {
        let or_lambda = if job.lambda.is_some() || job.strength > 1.0 { ", or lambda may be too large" } else { "" };
        format!("warning: the model does not fit, so do not trust the image: its residual is {misfit:.1} times the noise. {cause}{or_lambda}")
    });
    let mut image = space.agree(scene.image_layout().interleave(image))?;
    job.among.inspect(|(_, share)| share.crop(&mut image, scene.image_layout()));
    Ok(Restoration {
        image,
        shape: job.image_shape()?,
        status: tally.status.unwrap_or(Status::Converged),
        loss: noise.loss,
        lambda,
        noise: scene.noise.level,
        misfit,
        fits: warning.is_none(),
        left_out: 1.0 - scene.known(),
        gap: tally.gap,
        iterations: tally.rounds,
        seconds: clock.elapsed().as_secs_f64(),
        notes: notes.into_iter().chain(warning).collect(),
    })
}

/// Refuses settings that are outside their domains. Returns any spacing, in pixels of the last axis.
pub(super) fn check(job: &Restore, layout: Layout) -> Result<Option<[f64; 3]>, Error> {
    job.limits.settings.tolerance_for::<f64>()?;
    let threshold = if let Some(Loss::Huber { threshold }) = job.loss { Some(threshold) } else { None };
    let positives = [
        ("lambda", job.lambda),
        ("the strength", Some(job.strength)),
        ("the threshold", threshold),
        ("the ceiling", job.ceiling),
        ("the least noise", job.least_noise),
    ];
    for (name, value) in positives.map(|(name, value)| (name, value.unwrap_or(1.0))) {
        require(value > 0.0 && value.is_finite(), || format!("{name} is {value}: it must be finite and positive"))?;
    }
    require(job.angles.is_none() || job.psf.is_none() && job.spacing.is_none(), || {
        "a sinogram takes no PSF and no spacing".into()
    })?;
    let Some(given) = job.spacing else { return Ok(None) };
    require(given.len() == layout.axes(), || {
        format!("the spacing has {} numbers, and the image has {} axes", given.len(), layout.axes())
    })?;
    let last = given[given.len() - 1];
    let spacing = last_three(given, last).map(|distance| distance / last);
    require(last > 0.0 && spacing.iter().all(|ratio| SPACINGS.contains(ratio)), || {
        format!(
            "the spacing is {given:?}: each must be positive, and from {:e} to {:e} times the last",
            SPACINGS.start, SPACINGS.end
        )
    })?;
    Ok(Some(spacing))
}

/// How many tiles to restore at once, or a refusal if the memory has no room for one.
fn workers(job: &Restore, layout: Layout, optics: &Optics, tiling: &Tiling) -> Result<usize, Error> {
    let grid = optics.grid(tiling.window);
    let pixels = (layout.frames * layout.channels) as f64 * volume(optics.image_size(layout.space)) as f64;
    let (whole, each) = (4.0 * (2.0 * job.data.len() as f64 + 2.0 * pixels), Piece::bytes(layout.channels, grid));
    memory::require((whole + each) as u64, &format!("restoring an image of {}", describe(job.shape)))?;
    let room = memory::available().map_or(f64::INFINITY, |bytes| (bytes as f64 - whole) / each);
    Ok(rayon::current_num_threads().min(tiling.count()).min(room as usize).max(1))
}

/// Makes NaN of the dead pixels and the impulses in the `data`, and measures the rest.
fn clean(
    job: &Restore,
    space: Space,
    share: &Share,
    optics: &Optics,
    data: &mut Vec<f32>,
) -> Result<(Range, Noise), Error> {
    let (layout, given) = (share.layout(), Range::of_all(Held { values: data, share, space }));
    require(given.known > 0, || "no pixel of the image is known".into())?;
    require(given.span() == 0.0 || SPANS.contains(&given.span()), || {
        format!("the image's values span {:e}: scale them to span {:e} to {:e}", given.span(), SPANS.start, SPANS.end)
    })?;
    let contrast = impulses::least_contrast(Held { values: data, share, space }, given);
    let isolated = impulses::isolated(data, layout, contrast);
    let [lone, seen] = space.total([isolated.len() as f64, layout.len() as f64]);
    // The halos are seen twice.
    let has_impulses = lone * (share.data.len() as f64 / seen) > impulses::IMPULSIVE * given.known as f64;
    let loss = job.loss.or(has_impulses.then_some(Loss::Absolute));
    if has_impulses && loss == Some(Loss::Absolute) {
        space.agree(impulses::remove(data, layout, given, contrast))?;
    } else {
        // Without a blur, a lone bright pixel may be a star.
        let is_blurred = matches!(optics, Optics::Blurred(_));
        isolated
            .into_iter()
            .for_each(|at| data[at] = if is_blurred || given.is_end(data[at]) { f32::NAN } else { data[at] });
    }
    let held = Held { values: data, share, space };
    let range = Range::of_all(held);
    require(range.known > 0, || "every pixel of the image is an impulse".into())?;
    let noise = Noise::of(held, range, loss, optics.views().map(|_| 0.0), job.least_noise.unwrap_or(0.0));
    require(noise.loss != Loss::Poisson || noise.offset <= range.low.into(), || {
        "a sinogram of counts cannot be negative".into()
    })?;
    Ok((range, noise))
}

/// The image, with its channels apart.
fn restore_tiles(
    job: &Restore,
    scene: &Scene,
    tiling: &Tiling,
    workers: usize,
    lambda: f64,
) -> Result<(Vec<f32>, Tally), Error> {
    let layout = scene.image_layout();
    let (image, progress) = (Mutex::new(scene.space.agree(zeros(layout.len()))?), Mutex::new(0.0));
    let advance = |share: f64| {
        let mut done = progress.lock().unwrap_or_else(PoisonError::into_inner);
        *done = f64::min(*done + share / tiling.count() as f64, 1.0);
        job.callback.iter().for_each(|callback| callback(*done));
    };
    let tallies = share_out(tiling.count(), workers, &|index| {
        let tile = tiling.tile(index);
        let observed = scene.observed(&tile)?;
        let mut tally = Tally { status: scene.clock.stop_reason(), rounds: 0, gap: None, residuals: 0.0, count: 0.0 };
        let x = if tally.status.is_some() && job.angles.is_none() {
            scene.filled(&observed)?
        } else {
            // The bar takes each round for half of what is left.
            let mut piece = Piece::new(scene, &observed, lambda)?;
            let mut outcome = piece.run(&observed, &|round| advance(0.5f64.powi(round as i32)))?;
            advance(0.5f64.powi(outcome.rounds as i32));
            if job.limits.settings.tolerance.is_some() && outcome.status.is_success() {
                tally.gap = Some(certify(scene, &piece, &observed, &mut outcome)?);
            }
            [tally.residuals, tally.count] = piece.residuals(&observed, &mut outcome.x)?;
            (tally.status, tally.rounds) = (Some(outcome.status), outcome.rounds);
            outcome.x
        };
        scene.place(&tile, &x, &mut image.lock().unwrap_or_else(PoisonError::into_inner));
        Ok::<_, Error>(tally)
    });
    let total = Tally::join(scene.space, &scene.space.agree(tallies.into_iter().collect::<Result<Vec<_>, _>>())?);
    Ok((image.into_inner().unwrap_or_else(PoisonError::into_inner), total))
}
