//! The work on one slice: its maps, and each of its runs of frames.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use pursuit_operators::memory::zeroed;
use pursuit_operators::{Complex32, LinearOperator};

use super::axes::Role;
use super::calibration::{Calibration, describe};
use super::canvas::Canvas;
use super::crew::Share;
use super::encoding::Encoding;
use super::espirit::estimate_maps;
use super::field;
use super::finish::{Frame, Liberties};
use super::fit::Fit;
use super::options::ReconOptions;
use super::padding::Padding;
use super::partial::PartialFourier;
use super::penalty::Penalty;
use super::plan::Run;
use super::scan::CheckedScan;
use super::sense::Sense;
use super::series::Series;
use crate::mri::image::{ImageScheme, ImageSystem, ImageUnits, Maps, Sampling, Strength};
use crate::run::clock::Clock;
use crate::run::controls::Controls;
use crate::run::{driver, workers};
use crate::{Error, Iteration, Solution};

/// A λ above this many times the automatic one leaves a residual that says nothing of the model.
const FAIR_LAMBDA: f64 = 1.5;

/// How a run ended, and how each frame that it kept fits.
type Outcome = (Solution<Complex32>, Vec<Fit>);

/// What the first run settles for all.
#[derive(Clone, Copy)]
pub(super) struct Settled {
    pub lambda: f64,
    /// The factor in it that comes from the run's sampling.
    pub sampling: f64,
    /// Whether λ is small enough to judge the fit by, and whether it is 0 only because that was asked for.
    pub may_judge: bool,
    pub is_plain_fit: bool,
}

/// Where a run's λ comes from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// It is the first, and tells this what it settles as soon as it knows.
    Own(&'a dyn Fn(Settled)),
    Settled(Settled),
}

pub(super) struct Worker<'a> {
    pub scan: &'a CheckedScan<'a>,
    /// A separate scan to calibrate on.
    pub reference: Option<&'a CheckedScan<'a>>,
    pub options: &'a ReconOptions<'a>,
    /// In the scan's unit.
    pub noise: f64,
    pub penalties: &'a [Penalty],
    pub max_iterations: usize,
    pub clock: Clock<'a>,
    pub tolerance: f64,
    pub canvas: Mutex<Canvas>,
    /// By each run's first kept frame, and without their images, which go to the canvas.
    pub solutions: Mutex<BTreeMap<usize, Outcome>>,
    /// Each slice's estimated maps, after one of its frames.
    pub found_maps: Mutex<Vec<(usize, Vec<Complex32>)>>,
    /// Whether the callback has cancelled, or a frame was left out for an alarm.
    pub declined: AtomicBool,
    pub done: AtomicUsize,
}

impl Worker<'_> {
    /// The maps of a group of runs, and a note if they were estimated.
    pub fn maps(&self, runs: &[Run]) -> Result<(Maps, Option<String>), Error> {
        let group: Vec<usize> = runs.iter().flat_map(Run::kept_frames).copied().collect();
        let (scan, mut note) = (self.scan, None);
        let values = if scan.needs_calibration() {
            // Echoes and other contrasts differ in phase, and would cancel in a mean.
            let contrast = |frame| scan.frame_indices(frame).filter(|&(role, _)| role != Role::Time);
            let first = group.iter().copied().min().unwrap_or(0);
            let is_first_contrast = |&frame: &usize| contrast(frame).eq(contrast(first));
            let calibration = match self.reference {
                Some(reference) => {
                    Calibration::new(reference, &[scan.slice_of(group[0]) % reference.frames], self.clock)?
                }
                None => Calibration::new(
                    scan,
                    &group.iter().copied().filter(is_first_contrast).collect::<Vec<_>>(),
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

    /// Keeps the `maps` of a `share` for the caller, if they were estimated.
    pub fn keep(&self, share: &Share, maps: Maps) {
        if self.scan.needs_calibration() && share.has_maps {
            let frame = share.group[0].frames[0];
            self.found_maps.lock().unwrap_or_else(PoisonError::into_inner).push((frame, maps.values));
        }
    }

    pub fn runs(&self, runs: &[Run], maps: &Maps, settled: Settled, workers: usize) -> Result<(), Error> {
        self.share_out(runs, workers, &|run| self.run(run, maps, Source::Settled(settled)).map(drop))
    }

    /// Works through `items`, `workers` at a time, and begins no more after a failure or a stop.
    pub fn share_out<T: Sync>(
        &self,
        items: &[T],
        workers: usize,
        work: &(dyn Fn(&T) -> Result<(), Error> + Sync),
    ) -> Result<(), Error> {
        let has_failed = AtomicBool::new(false);
        let attempt = |index: usize| {
            if self.declined.load(Ordering::Relaxed) || self.clock.stop_reason().is_some() {
                self.declined.store(true, Ordering::Relaxed);
            } else if !has_failed.load(Ordering::Relaxed) {
                work(&items[index]).inspect_err(|_| has_failed.store(true, Ordering::Relaxed))?;
            }
            Ok(())
        };
        workers::share_out(items.len(), workers, &attempt).into_iter().collect()
    }

    /// Reconstructs a run onto the canvas. Returns what is settled.
    pub fn run(&self, run: &Run, maps: &Maps, source: Source) -> Result<Settled, Error> {
        let (scan, options, frames) = (self.scan, self.options, run.frames.len());
        if maps.covered == 0 {
            return Ok(Settled { lambda: 0.0, sampling: 0.0, may_judge: false, is_plain_fit: true });
        }
        let mut samples = run.frames.iter().map(|&frame| scan.samples(frame)).collect::<Result<Vec<_>, _>>()?;
        let encodings = samples.iter_mut().zip(&run.frames).map(|(samples, &frame)| {
            let (mut sampling, mut encoding) = Encoding::new(&scan.grid, samples)?;
            if let Some(off_resonance) = &scan.off_resonance {
                encoding.fourier = off_resonance.wrap(encoding.fourier, frame, &scan.grid, &samples.times)?;
                sampling.density = field::density(&encoding.fourier, &scan.grid)?;
            }
            Ok::<_, Error>((sampling, encoding))
        });
        let (samplings, encodings): (Vec<_>, Vec<_>) = encodings.collect::<Result<Vec<_>, _>>()?.into_iter().unzip();
        let sense = encodings.iter().map(|encoding| Sense::new(&*encoding.fourier, &maps.values[..], maps.coils));
        let series = Series(sense.collect::<Result<_, _>>()?);
        // A frame that is alone in its series has nothing to be coupled to.
        let mut penalties: Vec<_> =
            self.penalties.iter().filter(|penalty| frames > 1 || !penalty.couples_frames()).collect();
        penalties.extend(penalties.is_empty().then_some(&Penalty::Local));
        let regularisers =
            penalties.iter().map(|penalty| penalty.on(&scan.grid, maps.balance.len() / scan.points(), frames));
        let regularisers = regularisers.collect::<Result<Vec<_>, _>>()?;
        let system = ImageSystem::new(&scan.grid, &series, Sampling::mean(samplings), maps, &regularisers, self.clock)?;
        let (x, units) = (zeroed(series.cols(), "the image")?, ImageUnits { kspace: scan.unit, maps: maps.gain });
        let sampling = system.sampling_factor(0);
        // A named penalty is one objective for all frames.
        let own = |settled: Settled| match options.penalties.is_none() && settled.sampling > 0.0 {
            true => settled.lambda * (sampling / settled.sampling),
            false => settled.lambda,
        };
        let settled = if let Source::Settled(settled) = source { Some(settled) } else { None };
        let settle = |lambda: f64, automatic: f64| {
            let (may_judge, is_plain_fit) = (lambda <= FAIR_LAMBDA * automatic, lambda == 0.0 && automatic > 0.0);
            settled.unwrap_or(Settled { lambda, sampling, may_judge, is_plain_fit })
        };
        let tell = |lambda: f64, automatic: f64| {
            if let Source::Own(tell) = source {
                tell(settle(lambda, automatic));
            }
        };
        let strength = Strength { lambda: settled.map(own).or(options.lambda), noise: self.noise };
        let y = samples.iter().map(|samples| &samples.values[..]).collect::<Vec<_>>().concat();
        let mut scheme = ImageScheme::new(system, &y, units, strength, self.tolerance)?;
        scheme.on_lambda = Some(&tell);
        drop(y);
        let mut controls = Controls::default();
        controls.limits.settings.max_iterations = self.max_iterations;
        controls.callback = Some(Box::new(|iteration| self.report(iteration)));
        let mut solution = driver::run(&mut scheme, x, controls, self.clock)?;
        let (x, lambda) = (std::mem::take(&mut solution.x), solution.lambda);
        let settled = settle(lambda, scheme.automatic_lambda);
        drop(scheme);

        let may_improve = options.penalties.is_none() && !settled.is_plain_fit;
        let partial = if may_improve { PartialFourier::new(&samples, &scan.grid)? } else { None };
        let padding = if may_improve { Padding::new(&samples, &scan.grid)? } else { None };
        let liberties = Liberties {
            may_judge: settled.may_judge && solution.status.is_success(),
            may_return_texture: may_improve && (frames == 1 || lambda == 0.0),
            knows_noise: maps.coils > 1 || options.noise.is_some() || options.noise_scan.is_some(),
        };
        // The transform is unitary on its own grid, so on a wider one the same body comes out brighter.
        let (mut fits, narrowing) = (Vec::new(), scan.field().iter().product::<usize>() as f64 / scan.points() as f64);
        for index in run.kept.clone() {
            let (Encoding { fourier, noise_energy }, samples) = (&encodings[index], &samples[index]);
            let noise = [self.noise, self.noise * (noise_energy * maps.coils as f64).sqrt()];
            let mut image = x[index * maps.balance.len()..][..maps.balance.len()].to_vec();
            let frame = Frame {
                scan,
                samples,
                fourier: &**fourier,
                maps,
                sense: &series.0[index],
                noise,
                partial: partial.as_ref(),
                padding: padding.as_ref(),
            };
            fits.push(frame.finish(&mut image, liberties)?);
            self.canvas.lock().unwrap_or_else(PoisonError::into_inner).draw(
                run.frames[index],
                &image,
                units.image() * narrowing.sqrt(),
            );
        }
        self.done.fetch_add(fits.len(), Ordering::Relaxed);
        self.solutions
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(run.frames[run.kept.start], (solution, fits));
        Ok(settled)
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
