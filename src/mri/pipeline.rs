//! From a scan to its images: maps for each slice, a λ for each sampling, and frames in parallel.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use pursuit_operators::Complex32;

use super::canvas::{Canvas, gather_maps};
use super::fit;
use super::noise::noise_between_frames;
use super::options::{Recon, ReconOptions};
use super::plan::{Plan, Run};
use super::preparation::{correct_spokes, prepare};
use super::reconstruction::Reconstruction;
use super::scan::CheckedScan;
use super::tensor::Tensor;
use super::worker::Worker;
use crate::model::checks::require_not_negative;
use crate::numeric::reduce::Space;
use crate::run::clock::Clock;
use crate::run::controls::in_pool;
use crate::{Error, Status};

/// The change in one iteration at which an image has settled.
const SETTLED: f64 = 5e-3;
/// The frames of a series that are compared for their noise.
const MOST_COMPARED: usize = 12;

impl Recon<'_> {
    /// The shape that the image will have, for a small part of the work.
    pub fn image_shape(&self) -> Result<Vec<usize>, Error> {
        let (options, pool) = (&self.options, self.limits.pool);
        let scan = in_pool(pool, || CheckedScan::new(&self.kspace, options))?;
        Canvas::new(&scan, options.crop.as_deref(), false).map(|canvas| canvas.shape)
    }

    /// Reconstructs every frame.
    pub fn solve(mut self) -> Result<Reconstruction, Error> {
        require_not_negative(self.options.lambda, "lambda")?;
        require_not_negative(self.options.noise, "the noise level")?;
        self.limits.settings.tolerance.get_or_insert(SETTLED);
        in_pool(self.limits.pool, || reconstruct(&self))
    }
}

fn reconstruct(Recon { kspace, options, limits }: &Recon) -> Result<Reconstruction, Error> {
    let (clock, tolerance) = (Clock::start(limits, Space::default()), limits.settings.tolerance_for::<f32>()?);
    let mut scan = CheckedScan::new(kspace, options)?;
    let mut plan = Plan::new(&scan, options)?;
    let survey = survey(&scan)?;
    let strongest_of = |frames: &mut dyn DoubleEndedIterator<Item = usize>| {
        frames.rev().max_by(|&a, &b| survey[a].0.total_cmp(&survey[b].0))
    };
    let strongest = strongest_of(&mut (0..scan.frames)).unwrap_or(0);
    if correct_spokes(&mut scan, strongest, options)? {
        plan = Plan::new(&scan, options)?;
    }
    let mut noise = prepare(&mut scan, strongest, options)?;
    let weighting = if scan.is_cartesian() { None } else { fit::weighting(&scan.samples(strongest)?, &scan.grid) };
    // The strongest frame that needs a λ goes first, and sets it for the rest.
    let has_gaps = |&frame: &usize| survey[frame].0 > 0.0 && (!scan.is_cartesian() || survey[frame].1 < scan.points());
    let strongest = strongest_of(&mut (0..scan.frames).filter(has_gaps)).unwrap_or(strongest);
    if options.noise.is_none() && options.noise_scan.is_none() && plan.coupled.is_some() {
        let series =
            plan.groups(&scan, 0..scan.frames).into_iter().flatten().find(|run| run.frames.contains(&strongest));
        let samples = series.iter().flat_map(|run| &run.frames).take(MOST_COMPARED).map(|&frame| scan.samples(frame));
        noise = noise.min(noise_between_frames(&samples.collect::<Result<Vec<_>, _>>()?, &scan.grid));
    }
    let only_axes = ReconOptions { axes: options.axes.clone(), ..ReconOptions::default() };
    let reference = options.calibration.as_ref().filter(|_| scan.needs_calibration());
    let reference = reference.map(|kspace| reference_scan(kspace, &only_axes, &scan)).transpose()?;
    let worker = Worker {
        canvas: Mutex::new(Canvas::new(&scan, options.crop.as_deref(), options.crop_early == Some(true))?),
        scan: &scan,
        reference: reference.as_ref(),
        options,
        noise,
        penalties: &plan.penalties,
        max_iterations: limits.settings.max_iterations,
        clock,
        tolerance,
        solutions: Mutex::default(),
        found_maps: Mutex::default(),
        declined: AtomicBool::new(false),
        done: AtomicUsize::new(0),
    };
    let mut groups = plan.groups(&scan, (0..scan.frames).filter(|&frame| survey[frame].1 > 0));
    let is_strongest = |run: &Run| run.frames[run.kept.clone()].contains(&strongest);
    let (mut notes, mut lambda, mut leading) = (scan.notes.clone(), options.lambda.unwrap_or(0.0), strongest);
    notes.extend(plan.warning.clone());
    let first = groups.iter().position(|group| group.iter().any(is_strongest)).filter(|_| survey[strongest].0 > 0.0);
    if let Some(mut first) = first.map(|first| groups.swap_remove(first)) {
        let (maps, note) = worker.maps(&first)?;
        notes.extend(note);
        notes.extend((maps.covered == 0).then(|| "the coil maps are 0 everywhere, and so is the image".into()));
        let run = first.swap_remove(first.iter().position(is_strongest).unwrap_or(0));
        let settled = worker.run(&run, &maps, None)?;
        (lambda, leading) = (settled.lambda, run.frames[run.kept.start]);
        worker.runs(&first, &maps, settled, plan.workers)?;
        worker.keep(strongest, maps);
        groups.retain(|group| group.iter().flat_map(|run| &run.frames).any(|&frame| survey[frame].0 > 0.0));
        let (outer, inner) = if groups.len() >= plan.workers { (plan.workers, 1) } else { (1, plan.workers) };
        worker.share_out(&groups, outer, &|group| {
            let maps = worker.maps(group)?.0;
            worker.runs(group, &maps, settled, inner).map(|()| worker.keep(group[0].frames[0], maps))
        })?;
    } else {
        notes.push("there is no sample other than 0, so the image is 0".into());
    }

    let outcomes = worker.solutions.into_inner().unwrap_or_else(PoisonError::into_inner);
    let fits: Vec<_> = outcomes.values().flat_map(|(_, fits)| fits).collect();
    let misfit = fits.iter().map(|fit| fit.misfit).fold(0.0, f64::max);
    let mut warnings = fit::warnings(&fits, scan.frames, scan.is_cartesian());
    warnings.extend(weighting);
    notes.extend(warnings.iter().cloned());
    let mut solutions: BTreeMap<_, _> = outcomes.into_iter().map(|(frame, (solution, _))| (frame, solution)).collect();
    let (maps, maps_shape) =
        gather_maps(&scan, worker.found_maps.into_inner().unwrap_or_else(PoisonError::into_inner))?;
    let canvas = worker.canvas.into_inner().unwrap_or_else(PoisonError::into_inner);
    let early = solutions.values().map(|solution| solution.status).filter(|status| !status.is_success());
    let skipped = worker.declined.into_inner().then(|| clock.stop_reason().unwrap_or(Status::Interrupted));
    Ok(Reconstruction {
        image: canvas.image,
        shape: canvas.shape,
        series_axis: canvas.series_axis,
        order: scan.order,
        maps,
        maps_shape,
        fits: warnings.is_empty(),
        misfit,
        status: skipped.into_iter().chain(early).next().unwrap_or(Status::Converged),
        lambda,
        noise: noise * scan.unit,
        sampled_fraction: survey.iter().map(|&(_, count)| count).sum::<usize>() as f64
            / (scan.frames as f64 * scan.field().iter().product::<usize>() as f64),
        delays: scan.delays.map(|delays| delays.matrix),
        coils: scan.coils,
        frames: scan.frames,
        residual: solutions.values().map(|solution| solution.residual).fold(0.0, f64::hypot),
        iterations: solutions.values().map(|solution| solution.iterations).max().unwrap_or(0),
        products: solutions.values().map(|solution| solution.products).sum(),
        history: solutions.remove(&leading).map_or(Vec::new(), |solution| solution.history),
        seconds: clock.elapsed().as_secs_f64(),
        notes,
    })
}

/// The separate calibration scan of `scan`, prepared as that is.
fn reference_scan<'a>(
    kspace: &'a Tensor<'a, Complex32>,
    options: &'a ReconOptions<'a>,
    scan: &CheckedScan,
) -> Result<CheckedScan<'a>, Error> {
    let mut reference = CheckedScan::new(kspace, options)?;
    let slices = scan.slice_of(scan.frames - 1) + 1;
    if (&reference.grid, reference.coils, reference.order) != (&scan.grid, scan.coils, scan.order)
        || ![1, slices].contains(&reference.frames)
    {
        return Err(Error::Shape(format!(
            "{} and {} do not fit together",
            kspace.describe("calibration scan"),
            scan.name
        )));
    }
    reference.name = kspace.describe("calibration scan");
    prepare(&mut reference, 0, options)?;
    (reference.mixing, reference.unit) = (scan.mixing.clone(), scan.unit);
    Ok(reference)
}

/// The energy and the number of samples of each frame.
fn survey(scan: &CheckedScan) -> Result<Vec<(f64, usize)>, Error> {
    let look = |frame| scan.samples(frame).map(|samples| (Space::default().norm(&samples.values), samples.count));
    (0..scan.frames).map(look).collect()
}
