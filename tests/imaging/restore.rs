//! `Restore`, on scenes whose truth is known, damaged by direct sums.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use pursuit::operators::Radon;
use pursuit::{LinearOperator, Loss, Psf, Restoration, Restore, Status};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Poisson, StandardNormal};

const SHAPE: [usize; 2] = [90, 110];
/// A camera shake of even size, which no flip leaves as it is.
const SHAKE: ([f64; 24], [usize; 2]) =
    ([3., 2., 0., 0., 0., 0., 0., 2., 3., 0., 0., 0., 0., 0., 2., 2., 1., 0., 0., 0., 0., 0., 2., 3.], [4, 6]);

/// Discs on shading that goes on past every edge.
fn scene(row: f64, column: f64) -> f64 {
    let discs = [(20.0, 30.0, 14.0, 0.3), (60.0, 70.0, 22.0, -0.15), (85.0, 5.0, 18.0, 0.25), (0.0, 100.0, 16.0, 0.2)];
    let inside = discs.iter().filter(|disc| (row - disc.0).hypot(column - disc.1) < disc.2);
    0.2 + 0.002 * row + 0.002 * column + inside.map(|disc| disc.3).sum::<f64>()
}

fn picture(of: impl Fn(f64, f64) -> f64) -> Vec<f32> {
    (0..SHAPE[0] * SHAPE[1]).map(|at| of((at / SHAPE[1]) as f64, (at % SHAPE[1]) as f64) as f32).collect()
}

fn shaken() -> Vec<f32> {
    let (taps, [rows, columns]) = SHAKE;
    let offset = |index: usize, len: usize| index as f64 - (len / 2) as f64;
    picture(|row, column| {
        let seen = |at: usize| scene(row - offset(at / columns, rows), column - offset(at % columns, columns));
        (0..taps.len()).map(|at| taps[at] * seen(at)).sum::<f64>() / taps.iter().sum::<f64>()
    })
}

fn shake() -> Psf {
    Psf::new(&SHAKE.0, &SHAKE.1)
}

fn source() -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(5)
}

fn noisy(clean: &[f32], level: f32) -> Vec<f32> {
    clean
        .iter()
        .zip(source().sample_iter::<f32, _>(StandardNormal))
        .map(|(value, noise)| value + level * noise)
        .collect()
}

fn error(found: &[f32], truth: &[f32]) -> f32 {
    assert_eq!(found.len(), truth.len());
    (found.iter().zip(truth).map(|(a, b)| (a - b).powi(2)).sum::<f32>() / truth.len() as f32).sqrt()
}

#[track_caller]
fn settled(job: Restore) -> Restoration {
    let result = job.solve().unwrap();
    assert_eq!((result.status, result.fits), (Status::Converged, true), "{:?}", result.notes);
    result
}

#[test]
fn a_shake_is_undone_up_to_the_edges_in_any_unit() {
    let (truth, data) = (picture(scene), noisy(&shaken(), 0.004));
    let result = settled(Restore::new(&data, &SHAPE).psf(shake()));
    assert!(result.loss == Loss::Squares && (result.noise / 0.004 - 1.0).abs() < 0.15, "{}", result.noise);
    assert!(error(&result.image, &truth) < 0.3 * error(&data, &truth));
    assert!(error(&result.image[..SHAPE[1]], &truth[..SHAPE[1]]) < 0.015);
    for unit in [1e-14, 1e14] {
        let scaled = Vec::from_iter(data.iter().map(|value| value * unit));
        let image = settled(Restore::new(&scaled, &SHAPE).psf(shake())).image;
        assert!(error(&Vec::from_iter(image.iter().map(|value| value / unit)), &result.image) < 1e-4);
    }
}

#[test]
fn the_reported_settings_repeat_the_run_on_any_number_of_threads() {
    let data = noisy(&shaken(), 0.01);
    let first = settled(Restore::new(&data, &SHAPE).psf(shake()).strength(2.0));
    assert_eq!(first.lambda, 2.0 * settled(Restore::new(&data, &SHAPE).psf(shake())).lambda);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(7).build().unwrap();
    let again = Restore::new(&data, &SHAPE).psf(shake()).loss(first.loss).lambda(first.lambda).thread_pool(&pool);
    assert_eq!(settled(again).image, first.image);
}

#[test]
fn counts_and_impulses_get_their_own_losses() {
    let (truth, mut source) = (picture(|row, column| 400.0 * scene(row, column).powi(3)), source());
    let counts = Vec::from_iter(truth.iter().map(|&mean| source.sample(Poisson::new(mean).unwrap())));
    let result = settled(Restore::new(&counts, &SHAPE));
    assert!(result.loss == Loss::Poisson && result.image.iter().all(|&value| value >= 0.0));
    assert!(error(&result.image, &truth) < 0.5 * error(&counts, &truth));

    let mut data = noisy(&shaken(), 0.004);
    data.iter_mut()
        .for_each(|value| *value = if source.random_bool(0.1) { source.random_range(0..2) as f32 } else { *value });
    let result = settled(Restore::new(&data, &SHAPE).psf(shake()));
    assert!(result.loss == Loss::Absolute && (result.left_out - 0.1).abs() < 0.02);
    assert!(error(&result.image, &picture(scene)) < 0.5 * error(&shaken(), &picture(scene)));
}

#[test]
fn a_mask_and_nan_leave_out_the_same_pixels() {
    let (truth, known) = (picture(scene), Vec::from_iter(source().random_iter::<bool>().take(SHAPE[0] * SHAPE[1])));
    let with =
        |hole: f32| Vec::from_iter(truth.iter().zip(&known).map(|(&value, &known)| if known { value } else { hole }));
    let filled = settled(Restore::new(&with(7.0), &SHAPE).mask(&known, &SHAPE)).image;
    assert_eq!(filled, settled(Restore::new(&with(f32::NAN), &SHAPE)).image);
    assert!(error(&filled, &truth) < 0.015);
}

#[test]
fn channels_help_each_other() {
    let tint = |level: f32| [level, 0.8 * level + 0.1, 0.7 * level];
    let truth = Vec::from_iter(picture(scene).into_iter().flat_map(tint));
    let (data, shape) = (noisy(&truth, 0.08), [SHAPE[0], SHAPE[1], 3]);
    let green = |image: &[f32]| Vec::from_iter(image[1..].iter().step_by(3).copied());
    let [together, alone] =
        [green(&settled(Restore::new(&data, &shape)).image), settled(Restore::new(&green(&data), &SHAPE)).image];
    assert!(error(&alone, &green(&truth)) < 0.03);
    assert!(error(&together, &green(&truth)) < 0.9 * error(&alone, &green(&truth)));
}

#[test]
fn shading_gets_no_staircase_and_tiles_leave_no_seams() {
    let shape = [420, 500];
    let truth = Vec::from_iter((0..420 * 500).map(|at| 0.2 + 0.002 * (at / 500) as f32 + 0.003 * (at % 500) as f32));
    let image = settled(Restore::new(&noisy(&truth, 0.03), &shape)).image;
    let misses = Vec::from_iter(image.iter().zip(&truth).map(|(found, truth)| found - truth));
    for stride in [1, 500] {
        let steps = (0..419 * 500).filter(|at| at % 500 < 499).map(|at| (misses[at + stride] - misses[at]).abs());
        assert!(steps.filter(|&step| step > 0.02).count() < 200);
    }
    assert!(error(&image, &truth) < 0.006);
}

#[test]
fn a_stack_is_sharpened_along_its_planes() {
    let shape = [24, 20, 20];
    let stack = |of: &dyn Fn(usize) -> f32| Vec::from_iter((0..24 * 400).map(|at| of(at / 400)));
    let slab = |plane: usize| if (8..16).contains(&plane) { 1.0 } else { 0.2 };
    let data = noisy(&stack(&|plane| (slab(plane.max(1) - 1) + slab(plane) + slab(plane + 1)) / 3.0), 0.01);
    let job = Restore::new(&data, &shape).psf(Psf::new(&[1.0; 3], &[3, 1, 1])).spacing(&[3.0, 1.0, 1.0]);
    assert!(error(&settled(job).image, &stack(&slab)) < 0.2 * error(&data, &stack(&slab)));
}

#[test]
fn few_views_give_the_image_and_angles_in_radians_do_not_fit() {
    let (size, angles) = (64, Vec::from_iter((0..20).map(|view| 9.0 * f64::from(view))));
    let level = |at: usize| {
        let [row, column] = [at / size, at % size].map(|index| index as f64);
        f64::from((row - 32.0).hypot(column - 32.0) < 28.0) * scene(1.5 * row, 1.5 * column)
    };
    let truth = Vec::from_iter((0..size * size).map(|at| level(at) as f32));
    let sinogram = noisy(&Radon::new(size, &angles).unwrap().matvec(&truth).unwrap(), 0.05);
    let result = settled(Restore::new(&sinogram, &[20, size]).angles(&angles));
    assert!(result.shape == [size, size] && error(&result.image, &truth) < 0.025, "{}", error(&result.image, &truth));
    let radians = Vec::from_iter(angles.iter().map(|angle| angle.to_radians()));
    assert!(!Restore::new(&sinogram, &[20, size]).angles(&radians).solve().unwrap().fits);
}

#[test]
fn a_psf_that_is_much_too_wide_does_not_fit() {
    let data = noisy(&picture(scene), 0.002);
    let result = Restore::new(&data, &SHAPE).psf(Psf::gaussian(&[4.0])).solve().unwrap();
    assert!(!result.fits && result.notes.iter().any(|note| note.starts_with("warning:") && note.contains("PSF")));
}

#[test]
fn noise_that_is_not_white_is_not_amplified() {
    let bell = |offset: f64| (-offset * offset / 4.5).exp();
    let smoothed = |of: &dyn Fn(f64, f64) -> f64, row: f64, column: f64| {
        let offsets = (0..13 * 13).map(|at| [at / 13, at % 13].map(|index| f64::from(index - 6)));
        offsets.map(|[a, b]| bell(a) * bell(b) * of(row + a, column + b)).sum::<f64>() / (4.5 * std::f64::consts::PI)
    };
    let (white, mut data) = (noisy(&[0.0; 91 * 111], 0.001), picture(|row, column| smoothed(&scene, row, column)));
    data.iter_mut()
        .enumerate()
        .for_each(|(at, value)| *value += [0, 1, 110, 111].map(|to| white[at + to]).iter().sum::<f32>());
    let result = settled(Restore::new(&data, &SHAPE).psf(Psf::gaussian(&[1.5])));
    assert!(result.noise > 0.0015 && error(&result.image, &picture(scene)) < 0.7 * error(&data, &picture(scene)));
}

#[test]
fn a_tolerance_is_proven() {
    let data = noisy(&shaken(), 0.01);
    let result = Restore::new(&data, &SHAPE).psf(shake()).tolerance(1e-3).solve().unwrap();
    assert!(result.status == Status::Optimal && result.gap.is_some_and(|gap| gap <= 1e-3), "{:?}", result.gap);
    assert!(error(&result.image, &picture(scene)) < 0.5 * error(&data, &picture(scene)));
}

#[test]
fn a_stop_leaves_a_picture_and_progress_runs_to_the_end() {
    let (data, cancelled, shares) = (noisy(&shaken(), 0.004), AtomicBool::new(true), Mutex::new(Vec::new()));
    let job = || Restore::new(&data, &SHAPE).psf(shake());
    for (job, status) in [
        (job().cancel_on(&cancelled), Status::Interrupted),
        (job().time_limit(Duration::ZERO), Status::TimeLimit),
        (job().max_iterations(1), Status::IterationLimit),
    ] {
        let result = job.solve().unwrap();
        assert_eq!(result.status, status);
        assert!(error(&result.image, &picture(scene)) < 1.001 * error(&data, &picture(scene)));
    }
    settled(job().on_progress(|share| shares.lock().unwrap().push(share)));
    let shares = shares.into_inner().unwrap();
    assert!(shares.is_sorted() && shares.len() > 1 && shares.last() == Some(&1.0));
}

#[test]
fn tiny_and_flat_pictures_come_back() {
    for shape in [&[2][..], &[2, 3], &[7, 1], &[2, 2, 3], &[40, 40], &[2, 3, 5, 6]] {
        let flat = vec![3.0; shape.iter().product()];
        assert!(error(&settled(Restore::new(&flat, shape)).image, &flat) < 1e-3, "{shape:?}");
        let data = noisy(&flat, 0.1);
        assert!(error(&settled(Restore::new(&data, shape)).image, &flat) < 0.2, "{shape:?}");
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    let (data, mut corner) = (picture(scene), [0.0; 25]);
    (corner[0], corner[1], corner[4], corner[5], corner[20]) = (2.0, 1.0, 1.0, 1.0, 1.0);
    let job = || Restore::new(&data, &SHAPE);
    for (job, cause) in [
        (Restore::new(&data, &[90, 111]), "9900"),
        (Restore::new(&[1.0], &[1, 1]), "no neighbours"),
        (Restore::new(&[f32::NAN; 4], &[4]), "no pixel"),
        (Restore::new(&[1.0, f32::INFINITY], &[2]), "infinit"),
        (job().psf(Psf::disc(60.0)), "larger than the image"),
        (job().psf(Psf::new(&[1.0, -1.0], &[1, 2])), "no blur"),
        (job().psf(Psf::new(&corner, &[5, 5])), "fftshift"),
        (job().mask(&[true; 6], &[2, 3]), "mask"),
        (job().angles(&[0.0, 90.0]), "angles"),
        (job().spacing(&[1.0]), "spacing"),
        (job().strength(0.0), "strength"),
    ] {
        let message = job.solve().unwrap_err().to_string();
        assert!(message.contains(cause), "{message} should say {cause}");
    }
}
