//! Frames in time or echoes, solved together.

use pursuit::mri::{Penalty, Recon};
use pursuit::{Complex32, Scalar};

use crate::simulation::*;

const GRID: [usize; 2] = [32, 40];
const POINTS: usize = 32 * 40;
const COILS: usize = 4;

/// Textured tissue, with a disc at the centre whose radius and brightness are given for each frame.
fn series(frames: usize, disc: impl Fn(usize) -> (f64, f32)) -> Vec<Complex32> {
    let (texture, tissue, places) = (gaussian::<f32>(POINTS, 4), phantom(&GRID), centred(&GRID));
    let value = |frame: usize, point: usize| match disc(frame) {
        (radius, level) if places[point][0].hypot(places[point][1]) < radius => level.into(),
        _ => tissue[point] * (0.5 + 0.1 * texture[point]),
    };
    (0..frames * POINTS).map(|index| value(index / POINTS, index % POINTS)).collect()
}

fn beating(frames: usize) -> Vec<Complex32> {
    series(frames, |frame| (if frame % 12 == 6 { 3.0 } else { 6.0 }, 1.0))
}

/// Each frame has about a quarter of its lines, and others than the last.
fn kspace(images: &[Complex32]) -> Vec<Complex32> {
    let (full, draws) = (images.chunks(POINTS), gaussian::<f64>(images.len() / 40, 2));
    let full: Vec<_> = full.flat_map(|image| transform(&coil_images(image, &coil_maps(&GRID, COILS)), &GRID)).collect();
    let is_kept = |index: usize| {
        let (frame, line) = (index / (COILS * POINTS), index % POINTS / 40);
        (15..18).contains(&line) || draws[frame * 32 + line] > 0.85
    };
    measure(&full, &(0..full.len()).map(is_kept).collect::<Vec<_>>(), 0.01)
}

fn problem(kspace: &[Complex32]) -> Recon<'_> {
    recon(kspace, &[kspace.len() / (COILS * POINTS), COILS, 32, 40]).axes("tcyx")
}

/// The mean magnitude in a ring about the centre of one frame.
fn ring(images: &[Complex32], frame: usize, radii: std::ops::Range<f64>) -> f64 {
    let pixels = centred(&GRID).into_iter().zip(&images[frame * POINTS..]);
    let sizes: Vec<_> = pixels.filter(|(k, _)| radii.contains(&k[0].hypot(k[1]))).map(|(_, x)| x.magnitude()).collect();
    sizes.iter().sum::<f64>() / sizes.len() as f64
}

#[test]
fn each_penalty_across_frames_beats_solving_them_apart() {
    let (truth, maps) = (beating(12), coil_maps(&GRID, COILS));
    let kspace = kspace(&truth);
    let given = || problem(&kspace).maps(tensor(&maps, &[COILS, 32, 40]));
    let off = |problem: Recon| magnitude_error(&problem.solve().unwrap().image, &truth);
    let apart = off(given().penalty(Penalty::Local));
    let named = |penalties: &[Penalty]| off(given().penalties(penalties));
    let both = [Penalty::LowRank, Penalty::Wavelet, Penalty::TotalVariation];
    let errors =
        [off(given()), off(given().axes("ecyx")), named(&both), named(&both[..1]), named(&[Penalty::TimeVariation])];
    assert!(errors.iter().all(|&error| error < 0.7 * apart), "{errors:?} against {apart}");
}

#[test]
fn a_named_spatial_penalty_leaves_frames_apart() {
    let (kspace, maps) = (kspace(&beating(3)), coil_maps(&GRID, COILS));
    let solve = |kspace| {
        let problem = problem(kspace).maps(tensor(&maps, &[COILS, 32, 40])).penalty(Penalty::Wavelet);
        problem.lambda(0.002).noise(0.01).solve().unwrap().image
    };
    assert!(error(&solve(&kspace)[2 * POINTS..], &solve(&kspace[2 * COILS * POINTS..])) < 1e-3);
    let refusal = problem(&kspace).axes("scyx").penalty(Penalty::LowRank).solve().unwrap_err();
    assert!(refusal.to_string().contains("axis of time or echoes"), "{refusal}");
}

#[test]
fn a_bolus_keeps_its_peak_and_a_wall_its_contraction() {
    let bolus = series(12, |frame| (4.0, [0.3, 0.3, 0.3, 0.3, 0.7, 1.5, 0.9, 0.6, 0.5, 0.45, 0.4, 0.4][frame]));
    let peak = ring(&problem(&kspace(&bolus)).solve().unwrap().image, 5, 0.0..4.0);
    assert!((peak - 1.5).abs() < 0.075, "{peak}");
    // In one frame alone the bright disc leaves this ring to the tissue.
    let heart = beating(12);
    let image = problem(&kspace(&heart)).solve().unwrap().image;
    let [found, true_drop] = [&image, &heart].map(|images| ring(images, 5, 3.0..6.0) - ring(images, 6, 3.0..6.0));
    assert!(found > 0.85 * true_drop, "{found} of {true_drop}");
}

#[test]
fn blocks_and_windows_leave_no_seams_and_threads_no_trace() {
    let truth = series(40, |frame| (5.0, 0.7 + 0.3 * (frame as f32 / 3.0).sin()));
    let kspace = kspace(&truth);
    let [image, again] = [1, 3].map(|threads| pool(threads).install(|| problem(&kspace).solve().unwrap().image));
    assert_eq!(image, again);
    let errors: Vec<f32> = image.iter().zip(&truth).map(|(a, b)| a.norm() - b.norm()).collect();
    let spread = |sums: &[f32]| sums.iter().copied().fold(0.0, f32::max) * sums.len() as f32 / sums.iter().sum::<f32>();
    let mut steps = [0.0; 8];
    errors.windows(2).enumerate().for_each(|(index, pair)| steps[index % 8] += (pair[1] - pair[0]).abs());
    assert!(spread(&steps) < 1.25, "{steps:?}");
    let frames: Vec<f32> = errors.chunks(POINTS).map(|frame| frame.iter().map(|error| error.abs()).sum()).collect();
    assert!(spread(&frames) < 1.6 && magnitude_error(&image, &truth) < 0.08, "{frames:?}");
}

#[test]
fn each_frame_may_have_its_own_trajectory() {
    let (image, points) = (phantom(&[24, 24]), spokes(24, 8 * 5));
    let frames =
        points.chunks(48 * 5).enumerate().map(|(frame, points)| (scaled(&image, 1.0 + 0.05 * frame as f64), points));
    let (truth, data): (Vec<_>, Vec<_>) =
        frames.map(|(image, points)| (image.clone(), transform_at(&image, 24, points))).unzip();
    let (truth, data) = (truth.concat(), data.concat());
    let trajectory: Vec<Complex32> =
        points.iter().flat_map(|&[down, across]| [across, down, 0.0]).map(Complex32::of).collect();
    let bart = |values, first| pursuit::mri::Tensor::bart(values, &[first, 48, 5, 1, 1, 1, 1, 1, 1, 1, 8]).unwrap();
    let problem = || Recon::new(bart(&data, 1)).trajectory(bart(&trajectory, 3)).shape(&[24, 24]);
    let [joint, apart] =
        [problem(), problem().penalty(Penalty::Wavelet)].map(|problem| error(&problem.solve().unwrap().image, &truth));
    assert!(joint < apart && joint < 0.12, "{joint} against {apart}");
}
