//! From a scan to its images: maps for each slice, a λ for each sampling, and frames in parallel.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use pursuit_operators::Complex32;

use super::canvas::{Canvas, gather_maps};
use super::crew::Crew;
use super::fit;
use super::noise::noise_between_frames;
use super::options::{Recon, ReconOptions};
use super::plan::Plan;
use super::preparation::{correct_spokes, prepare};
use super::reconstruction::Reconstruction;
use super::scan::CheckedScan;
use super::tensor::Tensor;
use super::worker::{Settled, Source, Worker};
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

    /// How many problems it is solved as.
    #[doc(hidden)]
    pub fn runs(&self) -> Result<usize, Error> {
        let scan = in_pool(self.limits.pool, || CheckedScan::new(&self.kspace, &self.options))?;
        Ok(Plan::new(&scan, &self.options)?.groups(&scan, 0..scan.frames).iter().map(Vec::len).sum())
    }

    /// Reconstructs every frame.
    pub fn solve(mut self) -> Result<Reconstruction, Error> {
        require_not_negative(self.options.lambda, "lambda")?;
        require_not_negative(self.options.noise, "the noise level")?;
        self.limits.settings.tolerance.get_or_insert(SETTLED);
        in_pool(self.limits.pool, || reconstruct(&self))
    }
}

/// The norm of each frame's samples, and their number.
type Survey = [(f64, usize)];

fn reconstruct(Recon { kspace, options, limits }: &Recon) -> Result<Reconstruction, Error> {
    let (clock, tolerance) = (Clock::start(limits, Space::default()), limits.settings.tolerance_for::<f32>()?);
    let crew = options.among.unwrap_or_default();
    let (space, mut scan) = (crew.space, crew.space.agree(CheckedScan::new(kspace, options))?);
    let is_blank = kspace.data.iter().all(|&value| value == Complex32::ZERO);
    let [peak] = space.greatest([if is_blank { 0.0 } else { scan.unit }]);
    scan.unit = if peak > 0.0 { peak } else { scan.unit };
    let mut plan = space.agree(Plan::new(&scan, options))?;
    let survey = space.agree(survey(&scan))?;
    let strongest_of = |frames: &mut dyn DoubleEndedIterator<Item = usize>| {
        crew.elect(frames.rev().map(|frame| (frame, survey[frame].0)).max_by(|a, b| a.1.total_cmp(&b.1)))
    };
    let strongest = strongest_of(&mut (0..scan.frames));
    let prepared = strongest.map(|frame| {
        let width = correct_spokes(&mut scan, frame, options)?;
        (width > 1.0).then(|| Plan::new(&scan, options)).transpose()?;
        let noise = prepare(&mut scan, frame, options)?;
        let samples = (!scan.is_cartesian()).then(|| scan.samples(frame)).transpose()?;
        Ok(([noise, width], samples.and_then(|samples| fit::weighting(&samples, &scan.grid))))
    });
    let (prepared, weighting) = space.agree(prepared.transpose())?.unzip();
    let ([mut noise, width], weighting) = (crew.follow(&mut scan, prepared), space.first_message(weighting.flatten()));
    if width > 1.0 {
        plan = space.agree(Plan::new(&scan, options))?;
    }
    plan.window = -space.greatest([-(plan.window as f64)])[0] as usize;

    // The strongest frame that needs a λ goes first, and sets it for the rest.
    let has_gaps = |&frame: &usize| survey[frame].0 > 0.0 && (!scan.is_cartesian() || survey[frame].1 < scan.points());
    let leading = strongest_of(&mut (0..scan.frames).filter(has_gaps));
    let leading = if space.any(leading.is_some()) { leading } else { strongest };
    if options.noise.is_none() && options.noise_scan.is_none() && plan.coupled.is_some() {
        let between = space.agree(leading.map(|frame| series_noise(&scan, &plan, frame)).transpose())?;
        noise = noise.min(space.total([between.unwrap_or(0.0)])[0]);
    }
    let only_axes = ReconOptions { axes: options.axes.clone(), ..ReconOptions::default() };
    let reference = options.calibration.as_ref().filter(|_| scan.needs_calibration());
    let reference = space.agree(reference.map(|kspace| reference_scan(kspace, &only_axes, &scan)).transpose())?;
    let canvas = Canvas::new(&scan, options.crop.as_deref(), options.crop_early == Some(true));
    let worker = Worker {
        canvas: Mutex::new(space.agree(canvas)?),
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
    let leading = leading.filter(|&frame| survey[frame].0 > 0.0);
    let mut notes = [scan.notes.clone(), crew.lines(plan.warning.clone().map(|text| vec![text]).as_ref())].concat();
    let Lead { lambda, frame: leading, notes: more } = solve_runs(&worker, crew, &plan, &survey, leading)?;
    notes.extend(more);

    let outcomes = worker.solutions.into_inner().unwrap_or_else(PoisonError::into_inner);
    let (fits, frames) = (crew.fits(outcomes.values().flat_map(|(_, fits)| fits)), crew.all_frames(scan.frames));
    let mut warnings = fit::warnings(&fits, frames, scan.is_cartesian());
    warnings.extend(weighting);
    notes.extend(warnings.iter().cloned());
    let found = worker.found_maps.into_inner().unwrap_or_else(PoisonError::into_inner);
    let sets = found.iter().map(|(_, maps)| maps.len() / scan.points() / scan.channels()).max().unwrap_or(0);
    let (maps, maps_shape) = space.agree(gather_maps(&scan, found, space.greatest([sets as f64])[0] as usize))?;
    let canvas = worker.canvas.into_inner().unwrap_or_else(PoisonError::into_inner);
    let solutions = || outcomes.values().map(|(solution, _)| solution);
    let early = solutions().map(|solution| solution.status).find(|status| !status.is_success());
    let skipped = worker.declined.into_inner().then(|| clock.stop_reason().unwrap_or(Status::Interrupted));
    let costs = space.gather_rows(solutions().map(|own| [own.residual, own.iterations as f64, own.products as f64]));
    let samples = survey.iter().map(|&(_, count)| count).sum::<usize>();
    let [samples, points] =
        space.total([samples as f64, scan.frames as f64 * scan.field().iter().product::<usize>() as f64]);
    Ok(Reconstruction {
        image: canvas.image,
        shape: canvas.shape,
        series_axis: canvas.series_axis,
        order: scan.order,
        maps,
        maps_shape,
        fits: warnings.is_empty(),
        misfit: fits.iter().map(|fit| fit.misfit).fold(0.0, f64::max),
        status: Status::first_of(space, skipped.or(early)).unwrap_or(Status::Converged),
        lambda,
        noise: noise * scan.unit,
        sampled_fraction: samples / points,
        delays: scan.delays.map(|delays| delays.matrix),
        coils: scan.coils,
        frames,
        residual: costs.iter().map(|&[residual, ..]| residual).fold(0.0, f64::hypot),
        iterations: costs.iter().map(|&[_, iterations, _]| iterations as usize).max().unwrap_or(0),
        products: costs.iter().map(|&[.., products]| products as usize).sum(),
        history: crew.history(leading.and_then(|frame| outcomes.get(&frame)).map_or(&[], |(own, _)| &own.history)),
        seconds: clock.elapsed().as_secs_f64(),
        notes,
    })
}

/// The noise that shows between the frames of the series that `frame` is in.
fn series_noise(scan: &CheckedScan, plan: &Plan, frame: usize) -> Result<f64, Error> {
    let series = plan.groups(scan, 0..scan.frames).into_iter().flatten().find(|run| run.frames.contains(&frame));
    let samples = series.iter().flat_map(|run| &run.frames).take(MOST_COMPARED).map(|&frame| scan.samples(frame));
    Ok(noise_between_frames(&samples.collect::<Result<Vec<_>, _>>()?, &scan.grid))
}

/// What the run that went first has found.
struct Lead {
    lambda: f64,
    /// The first that it kept, if this process has it.
    frame: Option<usize>,
    notes: Vec<String>,
}

/// Solves this process's runs. That of the `leading` frame, which one process has unless the k-space is 0, goes first.
fn solve_runs(
    worker: &Worker,
    crew: Crew,
    plan: &Plan,
    survey: &Survey,
    leading: Option<usize>,
) -> Result<Lead, Error> {
    let (scan, mut notes) = (worker.scan, Vec::new());
    let mut groups = plan.groups(scan, (0..scan.frames).filter(|&frame| survey[frame].1 > 0));
    groups.retain(|group| group.iter().flat_map(|run| &run.frames).any(|&frame| survey[frame].0 > 0.0));
    let mut shares = crew.share(groups, leading);
    // The others may begin once λ is known, which is long before its run ends.
    let settled = OnceCell::new();
    let settle = |own: Option<Settled>| *settled.get_or_init(|| crew.settle(own));
    let mut first_kept = None;
    let mut solve = || {
        let Some(mut first) = (!shares.is_empty()).then(|| shares.remove(0)) else { return Ok(()) };
        let (maps, note) = worker.maps(&first.group)?;
        if leading.is_some() {
            notes.extend(note);
            notes.extend((maps.covered == 0).then(|| "the coil maps are 0 everywhere, and so is the image".into()));
            let run = first.own.remove(0);
            first_kept = Some(run.kept_frames()[0]);
            settle(Some(worker.run(&run, &maps, Source::Own(&|early| _ = settle(Some(early))))?));
        }
        let Some(settled) = settle(None) else { return Ok(()) };
        worker.runs(&first.own, &maps, settled, plan.workers)?;
        worker.keep(&first, maps);
        let (outer, inner) = if shares.len() >= plan.workers { (plan.workers, 1) } else { (1, plan.workers) };
        worker.share_out(&shares, outer, &|share| {
            let maps = worker.maps(&share.group)?.0;
            worker.runs(&share.own, &maps, settled, inner).map(|()| worker.keep(share, maps))
        })
    };
    let (solved, settled) = (solve(), settle(None));
    crew.space.agree(solved)?;
    let mut notes = crew.lines(leading.map(|_| &notes));
    notes.extend(settled.is_none().then(|| "there is no sample other than 0, so the image is 0".into()));
    let lambda = settled.map_or(worker.options.lambda.unwrap_or(0.0), |settled| settled.lambda);
    Ok(Lead { lambda, frame: first_kept, notes })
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

fn survey(scan: &CheckedScan) -> Result<Vec<(f64, usize)>, Error> {
    let look = |frame| scan.samples(frame).map(|samples| (Space::default().norm(&samples.values), samples.count));
    (0..scan.frames).map(look).collect()
}
