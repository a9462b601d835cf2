//! From a scan to its images: maps for each slice, one λ for all, and frames in parallel.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use pursuit_operators::memory::{self, zeroed};
use pursuit_operators::{Complex32, LinearOperator};
use rayon::prelude::*;

use super::axes::{MAX_COILS, Role};
use super::calibration::{Calibration, describe};
use super::canvas::{Canvas, gather_maps};
use super::encoding::Encoding;
use super::espirit::estimate_maps;
use super::finish::{Fit, Frame, Liberties};
use super::options::{Recon, ReconOptions};
use super::preparation::prepare;
use super::reconstruction::Reconstruction;
use super::scan::{CheckedScan, Samples};
use super::sense::Sense;
use super::tensor::Tensor;
use crate::analysis::image::{ImageScheme, ImageSystem, ImageUnits, Maps, Strength};
use crate::model::checks::require_not_negative;
use crate::numeric::reduce::Space;
use crate::run::clock::Clock;
use crate::run::controls::{Controls, in_pool};
use crate::run::driver;
use crate::{Error, Iteration, Solution, Status};

/// The change in one iteration at which an image has settled.
const SETTLED: f64 = 5e-3;
/// A λ above this many times the automatic one leaves a residual that says nothing of the model.
const FAIR_LAMBDA: f64 = 1.5;

impl Recon<'_> {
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
    let workers = affordable_workers(&scan)?;
    // The strongest frame goes first, and sets λ and the noise level for the rest.
    let survey = survey(&scan)?;
    let strongest = (0..survey.len()).fold(0, |top, frame| if survey[frame].0 > survey[top].0 { frame } else { top });
    let noise = prepare(&mut scan, strongest, options)?;
    let only_axes = ReconOptions { axes: options.axes.clone(), ..ReconOptions::default() };
    let reference = options.calibration.as_ref().filter(|_| scan.needs_calibration());
    let reference = reference.map(|kspace| reference_scan(kspace, &only_axes, &scan)).transpose()?;
    let pipeline = Pipeline {
        canvas: Mutex::new(Canvas::new(&scan, options.crop.as_deref())?),
        scan: &scan,
        reference: reference.as_ref(),
        options,
        noise,
        max_iterations: limits.settings.max_iterations,
        clock,
        tolerance,
        solutions: Mutex::default(),
        found_maps: Mutex::default(),
        declined: AtomicBool::new(false),
        done: AtomicUsize::new(0),
    };
    let samples = scan.samples(strongest)?;
    let sampled = if survey.is_empty() { samples.count } else { survey.iter().map(|&(_, count)| count).sum() };
    let mut groups = frames_that_share_maps(&scan);
    let first = groups.swap_remove(groups.iter().position(|group| group.contains(&strongest)).unwrap_or(0));
    let mut notes = scan.notes.clone();
    let mut lambda = options.lambda.unwrap_or(0.0);
    if samples.values.iter().all(|&value| value == Complex32::ZERO) {
        notes.push("there is no sample other than 0, so the image is 0".into());
    } else {
        let (maps, note) = pipeline.maps(&first)?;
        notes.extend(note);
        notes.extend((maps.covered == 0).then(|| "the coil maps are 0 everywhere, and so is the image".into()));
        let may_judge;
        (lambda, may_judge) = pipeline.frame(strongest, samples, &maps, options.lambda, None)?;
        let rest: Vec<usize> = first.into_iter().filter(|&frame| frame != strongest).collect();
        pipeline.frames(&rest, &maps, (lambda, may_judge), workers)?;
        pipeline.keep(strongest, maps);
        groups.retain(|group| group.iter().any(|&frame| survey[frame].0 > 0.0));
        let (outer, inner) = if groups.len() >= workers { (workers, 1) } else { (1, workers) };
        pipeline.share_out(&groups, outer, &|group| {
            let maps = pipeline.maps(group)?.0;
            pipeline.frames(group, &maps, (lambda, may_judge), inner).map(|()| pipeline.keep(group[0], maps))
        })?;
    }

    let outcomes = pipeline.solutions.into_inner().unwrap_or_else(PoisonError::into_inner);
    let misfit = outcomes.values().map(|(_, fit)| fit.misfit).fold(0.0, f64::max);
    let unfit = outcomes.values().filter(|(_, fit)| !fit.fits).count();
    if unfit > 0 {
        notes.push(format!(
            "warning: the model does not fit {unfit} of {} images, whose residual is up to {misfit:.0} times the noise. \
             Motion or wrong coil maps can cause that. Those images keep closer to zero filling",
            scan.frames
        ));
    }
    let mut solutions: BTreeMap<_, _> = outcomes.into_iter().map(|(frame, (solution, _))| (frame, solution)).collect();
    let (maps, maps_shape) =
        gather_maps(&scan, pipeline.found_maps.into_inner().unwrap_or_else(PoisonError::into_inner))?;
    let canvas = pipeline.canvas.into_inner().unwrap_or_else(PoisonError::into_inner);
    let early = solutions.values().map(|solution| solution.status).filter(|status| !status.is_success());
    let skipped = pipeline.declined.into_inner().then(|| clock.stop_reason().unwrap_or(Status::Interrupted));
    Ok(Reconstruction {
        image: canvas.image,
        shape: canvas.shape,
        order: scan.order,
        maps,
        maps_shape,
        fits: unfit == 0,
        misfit,
        status: skipped.into_iter().chain(early).next().unwrap_or(Status::Converged),
        lambda,
        noise: noise * scan.unit,
        sampled_fraction: sampled as f64 / (scan.frames as f64 * scan.points() as f64),
        coils: scan.coils,
        frames: scan.frames,
        residual: solutions.values().map(|solution| solution.residual).fold(0.0, f64::hypot),
        iterations: solutions.values().map(|solution| solution.iterations).max().unwrap_or(0),
        products: solutions.values().map(|solution| solution.products).sum(),
        history: solutions.remove(&strongest).map_or(Vec::new(), |solution| solution.history),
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

/// How many frames to work on at once. Refuses the scan if there is no memory even for one.
fn affordable_workers(scan: &CheckedScan) -> Result<usize, Error> {
    if scan.needs_calibration() && scan.coils > MAX_COILS {
        return Err(Error::Shape(format!(
            "{} has {} coils, and maps are estimated for at most {MAX_COILS}",
            scan.name, scan.coils
        )));
    }
    let (points, sets, coils) =
        (scan.points() as f64, if scan.needs_calibration() { 2.0 } else { scan.sets as f64 }, scan.coils as f64);
    let corners = f64::from(1 << scan.grid.len());
    // In images: the maps, the solver's vectors and weights, scratch, and the oversampled grids of a NUFFT.
    let images = sets * (coils + 9.0 + corners) + 10.0 + if scan.is_cartesian() { 0.0 } else { 4.0 * corners };
    let bytes = 8.0 * (images * points + (coils + 4.0) * scan.entries() as f64);
    let maps = if scan.needs_calibration() { 2.0 * coils * (scan.slice_of(scan.frames - 1) + 1) as f64 } else { 0.0 };
    memory::require(
        (bytes + 8.0 * points * (sets * maps + (scan.sets * scan.frames) as f64)) as u64,
        "the reconstruction",
    )?;
    let wanted = rayon::current_num_threads().min(scan.frames);
    let room =
        if wanted > 1 { memory::available().map_or(wanted, |room| (0.7 * room as f64 / bytes) as usize) } else { 1 };
    Ok(room.clamp(1, wanted))
}

/// The energy and the number of samples of each frame, if there are several.
fn survey(scan: &CheckedScan) -> Result<Vec<(f64, usize)>, Error> {
    let look = |frame| scan.samples(frame).map(|samples| (Space::default().norm(&samples.values), samples.count));
    (0..if scan.frames > 1 { scan.frames } else { 0 }).map(look).collect()
}

/// Times and echoes of one slice share estimated maps. Given maps are read for each frame.
fn frames_that_share_maps(scan: &CheckedScan) -> Vec<Vec<usize>> {
    let mut groups = BTreeMap::<Vec<usize>, Vec<usize>>::new();
    for frame in 0..scan.frames {
        let apart = scan.frame_indices(frame).filter(|&(role, _)| role == Role::Slice || !scan.needs_calibration());
        groups.entry(apart.map(|(_, index)| index).collect()).or_default().push(frame);
    }
    groups.into_values().collect()
}

struct Pipeline<'a> {
    scan: &'a CheckedScan<'a>,
    /// A separate scan to calibrate on.
    reference: Option<&'a CheckedScan<'a>>,
    options: &'a ReconOptions<'a>,
    /// In the scan's unit.
    noise: f64,
    max_iterations: usize,
    clock: Clock<'a>,
    tolerance: f64,
    canvas: Mutex<Canvas>,
    /// Without their images, which go to the canvas.
    solutions: Mutex<BTreeMap<usize, (Solution<Complex32>, Fit)>>,
    /// Each slice's estimated maps, after one of its frames.
    found_maps: Mutex<Vec<(usize, Vec<Complex32>)>>,
    /// Whether the callback has cancelled, or a frame was left out for an alarm.
    declined: AtomicBool,
    done: AtomicUsize,
}

impl Pipeline<'_> {
    /// The maps of a group of frames, and a note if they were estimated.
    fn maps(&self, group: &[usize]) -> Result<(Maps, Option<String>), Error> {
        let (scan, mut note) = (self.scan, None);
        let values = if scan.needs_calibration() {
            // Echoes differ in phase, and would cancel in a mean.
            let is_first_echo =
                |&frame: &usize| scan.frame_indices(frame).all(|(role, index)| role != Role::Echo || index == 0);
            let calibration = match self.reference {
                Some(reference) => {
                    Calibration::new(reference, &[scan.slice_of(group[0]) % reference.frames], self.clock)?
                }
                None => Calibration::new(
                    scan,
                    &group.iter().copied().filter(is_first_echo).collect::<Vec<_>>(),
                    self.clock,
                )?,
            };
            let values = estimate_maps(&calibration, &scan.grid, self.noise)?;
            note = Some(format!(
                "estimated {} from the central {}{}{}",
                if values.len() > scan.channels() * scan.points() { "two sets of coil maps" } else { "coil maps" },
                describe(scan, calibration.shape),
                if self.reference.is_some() { " of the calibration scan" } else { "" },
                if calibration.is_completed { ", completed by a joint fit of maps and image" } else { "" },
            ));
            values
        } else {
            scan.maps(group[0])?.unwrap_or_else(|| vec![Complex32::ONE; scan.points()])
        };
        Ok((Maps::new(values, scan.channels(), scan.points())?, note))
    }

    /// Keeps the `maps` of `frame` for the caller, if they were estimated.
    fn keep(&self, frame: usize, maps: Maps) {
        if self.scan.needs_calibration() {
            self.found_maps.lock().unwrap_or_else(PoisonError::into_inner).push((frame, maps.values));
        }
    }

    /// Reconstructs `frames` with what `frame` returned for the strongest.
    fn frames(
        &self,
        frames: &[usize],
        maps: &Maps,
        (lambda, may_judge): (f64, bool),
        workers: usize,
    ) -> Result<(), Error> {
        self.share_out(frames, workers, &|&frame| {
            self.frame(frame, self.scan.samples(frame)?, maps, Some(lambda), Some(may_judge)).map(drop)
        })
    }

    /// Works through `items`, `workers` at a time. A parallel iterator would let a waiting thread
    /// begin ever more of them, and so take ever more memory.
    fn share_out<T: Sync>(
        &self,
        items: &[T],
        workers: usize,
        work: &(dyn Fn(&T) -> Result<(), Error> + Sync),
    ) -> Result<(), Error> {
        let next = AtomicUsize::new(0);
        (0..workers).into_par_iter().try_for_each(|_| {
            while let Some(item) = items.get(next.fetch_add(1, Ordering::Relaxed)) {
                if self.declined.load(Ordering::Relaxed) || self.clock.stop_reason().is_some() {
                    self.declined.store(true, Ordering::Relaxed);
                    break;
                }
                work(item).inspect_err(|_| next.store(items.len(), Ordering::Relaxed))?;
            }
            Ok(())
        })
    }

    /// Reconstructs one frame onto the canvas. Returns its λ, and whether that is small enough to judge the fit by.
    fn frame(
        &self,
        index: usize,
        mut samples: Samples,
        maps: &Maps,
        lambda: Option<f64>,
        may_judge: Option<bool>,
    ) -> Result<(f64, bool), Error> {
        if samples.count == 0 || maps.covered == 0 {
            return Ok((0.0, false));
        }
        let (scan, options) = (self.scan, self.options);
        let Encoding { fourier, sampling, noise_energy } = Encoding::new(&scan.grid, &mut samples)?;
        let encoding = Sense::new(&*fourier, &maps.values[..], maps.coils)?;
        let regulariser = options.penalty.unwrap_or_default().on(&scan.grid)?;
        let system = ImageSystem::new(&scan.grid, &encoding, sampling, maps, &*regulariser, self.clock)?;
        let x = zeroed(encoding.cols(), "the image")?;
        let units = ImageUnits { kspace: scan.unit, maps: maps.gain };
        let mut scheme =
            ImageScheme::new(system, &samples.values, units, Strength { lambda, noise: self.noise }, self.tolerance)?;
        let mut controls = Controls::default();
        controls.limits.settings.max_iterations = self.max_iterations;
        controls.callback = Some(Box::new(|iteration| self.report(iteration)));
        let mut solution = driver::run(&mut scheme, x, controls, self.clock)?;
        let (mut x, lambda) = (std::mem::take(&mut solution.x), solution.lambda);
        let may_judge = may_judge.unwrap_or(lambda <= FAIR_LAMBDA * scheme.automatic_lambda);
        let is_plain_fit = lambda == 0.0 && scheme.automatic_lambda > 0.0;
        drop(scheme);

        let is_settled = solution.status.is_success();
        let liberties = Liberties {
            may_judge: may_judge && is_settled,
            may_improve: options.penalty.is_none() && !is_plain_fit,
            knows_noise: maps.coils > 1 || options.noise.is_some() || options.noise_scan.is_some(),
        };
        let noise = [self.noise, self.noise * (noise_energy * maps.coils as f64).sqrt()];
        let fit = Frame { scan, samples: &samples, fourier: &*fourier, maps, noise }.finish(&mut x, liberties)?;
        self.canvas.lock().unwrap_or_else(PoisonError::into_inner).draw(index, &x, units.image());
        self.solutions.lock().unwrap_or_else(PoisonError::into_inner).insert(index, (solution, fit));
        self.done.fetch_add(1, Ordering::Relaxed);
        Ok((lambda, may_judge))
    }

    fn report(&self, iteration: &Iteration) -> ControlFlow<()> {
        let done = self.done.load(Ordering::Relaxed);
        if self
            .options
            .on_progress
            .as_ref()
            .is_some_and(|callback| callback(done, self.scan.frames, iteration).is_break())
        {
            self.declined.store(true, Ordering::Relaxed);
        }
        if self.declined.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
