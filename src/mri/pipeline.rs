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
use super::canvas::Canvas;
use super::encoding::Encoding;
use super::espirit::estimate_maps;
use super::noise::noise_level;
use super::options::{Recon, ReconOptions};
use super::reconstruction::Reconstruction;
use super::scan::{CheckedScan, Samples};
use super::sense::Sense;
use crate::analysis::image::{ImageScheme, ImageSystem, ImageUnits, Maps, Strength};
use crate::model::checks::require_not_negative;
use crate::numeric::reduce::Space;
use crate::run::clock::Clock;
use crate::run::controls::{Controls, in_pool};
use crate::run::driver;
use crate::{Error, Iteration, Solution, Status};

/// The change in one iteration at which an image has settled.
const SETTLED: f64 = 5e-3;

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
    let scan = CheckedScan::new(kspace, options)?;
    let workers = affordable_workers(&scan)?;
    let pipeline = Pipeline {
        canvas: Mutex::new(Canvas::new(&scan, options.crop.as_deref())?),
        scan: &scan,
        options,
        max_iterations: limits.settings.max_iterations,
        clock,
        tolerance,
        solutions: Mutex::default(),
        declined: AtomicBool::new(false),
        done: AtomicUsize::new(0),
    };

    // The strongest frame goes first, and sets λ and the noise level for the rest.
    let survey = survey(&scan)?;
    let strongest = (0..survey.len()).fold(0, |top, frame| if survey[frame].0 > survey[top].0 { frame } else { top });
    let samples = scan.samples(strongest)?;
    let sampled = if survey.is_empty() { samples.count } else { survey.iter().map(|&(_, count)| count).sum() };
    let noise = options.noise.map_or_else(|| noise_level(&samples, &scan.grid), |noise| noise / scan.unit);
    let mut groups = frames_that_share_maps(&scan);
    let first = groups.swap_remove(groups.iter().position(|group| group.contains(&strongest)).unwrap_or(0));
    let mut notes = scan.notes.clone();
    let mut lambda = options.lambda.unwrap_or(0.0);
    if samples.values.iter().all(|&value| value == Complex32::ZERO) {
        notes.push("there is no sample other than 0, so the image is 0".into());
    } else {
        let (maps, note) = pipeline.maps(&first, noise)?;
        notes.extend(note);
        notes.extend((maps.covered == 0).then(|| "the coil maps are 0 everywhere, and so is the image".into()));
        lambda = pipeline.frame(
            strongest,
            samples,
            &maps,
            options.lambda.map_or(Strength::ForNoise(noise), Strength::Lambda),
        )?;
        let rest: Vec<usize> = first.into_iter().filter(|&frame| frame != strongest).collect();
        pipeline.frames(&rest, &maps, lambda, workers)?;
        drop(maps);
        groups.retain(|group| group.iter().any(|&frame| survey[frame].0 > 0.0));
        let (outer, inner) = if groups.len() >= workers { (workers, 1) } else { (1, workers) };
        pipeline.share_out(&groups, outer, &|group| {
            pipeline.frames(group, &pipeline.maps(group, noise)?.0, lambda, inner)
        })?;
    }

    let mut solutions = pipeline.solutions.into_inner().unwrap_or_else(PoisonError::into_inner);
    let canvas = pipeline.canvas.into_inner().unwrap_or_else(PoisonError::into_inner);
    let early = solutions.values().map(|solution| solution.status).filter(|status| !status.is_success());
    let skipped = pipeline.declined.into_inner().then(|| clock.stop_reason().unwrap_or(Status::Interrupted));
    Ok(Reconstruction {
        image: canvas.image,
        shape: canvas.shape,
        order: scan.order,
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

/// How many frames to work on at once. Refuses the scan if there is no memory even for one.
fn affordable_workers(scan: &CheckedScan) -> Result<usize, Error> {
    if scan.needs_calibration() && scan.coils > MAX_COILS {
        return Err(Error::Shape(format!(
            "{} has {} coils, and maps are estimated for at most {MAX_COILS}",
            scan.name, scan.coils
        )));
    }
    let (points, sets, coils) = (scan.points() as f64, scan.sets as f64, scan.coils as f64);
    let corners = f64::from(1 << scan.grid.len());
    // In images: the maps, the solver's vectors and weights, scratch, and the oversampled grids of a NUFFT.
    let images = sets * (coils + 9.0 + corners) + 10.0 + if scan.is_cartesian() { 0.0 } else { 4.0 * corners };
    let bytes = 8.0 * (images * points + (coils + 4.0) * scan.entries() as f64);
    memory::require((bytes + 8.0 * sets * points * scan.frames as f64) as u64, "the reconstruction")?;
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
    options: &'a ReconOptions<'a>,
    max_iterations: usize,
    clock: Clock<'a>,
    tolerance: f64,
    canvas: Mutex<Canvas>,
    /// Without their images, which go to the canvas.
    solutions: Mutex<BTreeMap<usize, Solution<Complex32>>>,
    /// Whether the callback has cancelled, or a frame was left out for an alarm.
    declined: AtomicBool,
    done: AtomicUsize,
}

impl Pipeline<'_> {
    /// The maps of a group of frames, and a note if they were estimated.
    fn maps(&self, group: &[usize], noise: f64) -> Result<(Maps, Option<String>), Error> {
        let (scan, mut note) = (self.scan, None);
        let values = if scan.needs_calibration() {
            // Echoes differ in phase, and would cancel in a mean.
            let is_first_echo =
                |&frame: &usize| scan.frame_indices(frame).all(|(role, index)| role != Role::Echo || index == 0);
            let calibration = Calibration::new(scan, &group.iter().copied().filter(is_first_echo).collect::<Vec<_>>())?;
            note = Some(format!("estimated coil maps from the central {}", describe(scan, calibration.shape)));
            estimate_maps(&calibration, &scan.grid, noise)?
        } else {
            scan.maps(group[0])?.unwrap_or_else(|| vec![Complex32::ONE; scan.points()])
        };
        Ok((Maps::new(values, scan.coils, scan.points())?, note))
    }

    fn frames(&self, frames: &[usize], maps: &Maps, lambda: f64, workers: usize) -> Result<(), Error> {
        self.share_out(frames, workers, &|&frame| {
            self.frame(frame, self.scan.samples(frame)?, maps, Strength::Lambda(lambda)).map(drop)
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

    /// Reconstructs one frame onto the canvas, and returns its λ.
    fn frame(&self, index: usize, mut samples: Samples, maps: &Maps, strength: Strength) -> Result<f64, Error> {
        if samples.count == 0 || maps.covered == 0 {
            return Ok(0.0);
        }
        let grid = &self.scan.grid;
        let Encoding { fourier, sampling } = Encoding::new(grid, &mut samples)?;
        let encoding = Sense::new(fourier, &maps.values[..], maps.coils)?;
        let regulariser = self.options.penalty.unwrap_or_default().on(grid)?;
        let system = ImageSystem::new(grid, &encoding, sampling, maps, &*regulariser, self.clock)?;
        let x = zeroed(encoding.cols(), "the image")?;
        let units = ImageUnits { kspace: self.scan.unit, maps: maps.gain };
        let mut scheme = ImageScheme::new(system, &samples.values, units, strength, self.tolerance)?;
        drop(samples);
        let mut controls = Controls::default();
        controls.limits.settings.max_iterations = self.max_iterations;
        controls.callback = Some(Box::new(|iteration| self.report(iteration)));
        let mut solution = driver::run(&mut scheme, x, controls, self.clock)?;
        let (x, lambda) = (std::mem::take(&mut solution.x), solution.lambda);
        self.canvas.lock().unwrap_or_else(PoisonError::into_inner).draw(index, &x, units.image());
        self.solutions.lock().unwrap_or_else(PoisonError::into_inner).insert(index, solution);
        self.done.fetch_add(1, Ordering::Relaxed);
        Ok(lambda)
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
