//! The analysis form on a grid that is cut into slabs.

use pursuit::Complex64;
use pursuit::io::{Order, View};

use super::alone_and_shared;
use crate::support::{Folder, Planted, distance, noise, norm};

/// Neither size is even, or a multiple of 3.
const GRID: [usize; 2] = [47, 35];
const POINTS: usize = GRID[0] * GRID[1];
pub const DEBLUR: &str = "solve --data y.npy --kernel k.npy --analysis tv --lambda 0.01 --tol 1e-3";

fn block(pixel: usize) -> f64 {
    if (9..38).contains(&(pixel / GRID[1])) && (8..24).contains(&(pixel % GRID[1])) { 1.0 } else { 0.2 }
}

/// The periodic convolution with the column (1, 2, 1) / 4, which is its own adjoint.
fn blurred(x: &[Complex64]) -> Vec<Complex64> {
    (0..POINTS)
        .map(|at| (x[(at + GRID[1]) % POINTS] + 2.0 * x[at] + x[(at + POINTS - GRID[1]) % POINTS]) / 4.0)
        .collect()
}

/// Writes that kernel, and a noisy block under it.
pub fn blurred_block(folder: &Folder) {
    let clean = blurred(&Vec::from_iter((0..POINTS).map(|pixel| block(pixel).into())));
    let y = Vec::from_iter(clean.iter().zip(noise(POINTS, 1)).map(|(y, noise)| y.re + 0.02 * noise.re));
    folder.save_view("y.npy", View::new(&y, &GRID, Order::C));
    folder.save_view("k.npy", View::new(&[0.25, 0.5, 0.25], &[3, 1], Order::C));
}

#[test]
fn the_certificate_of_a_deblurring_holds() {
    let folder = Folder::on(3);
    blurred_block(&folder);
    let ending = folder.run(&format!("{DEBLUR} --out x.npy --dual z.npy --subgradient u.npy")).optimal();
    let [x, y, z, u] = ["x.npy", "y.npy", "z.npy", "u.npy"].map(|name| folder.load(name));
    let (mut imbalance, mut variation) = (blurred(&z), 0.0);
    for at in 0..POINTS {
        let next = [(at + GRID[1] < POINTS).then(|| at + GRID[1]), ((at + 1) % GRID[1] > 0).then(|| at + 1)];
        variation += norm(&next.map(|next| x[next.unwrap_or(at)] - x[at]));
        assert!(norm(&[u[at], u[POINTS + at]]) <= 0.01 * (1.0 + 1e-12));
        for (band, next) in next.into_iter().enumerate() {
            imbalance[at] += u[band * POINTS + at];
            imbalance[next.unwrap_or(at)] -= u[band * POINTS + at];
        }
    }
    let objective = 0.5 * (distance(&blurred(&x), &y) * norm(&y)).powi(2) + 0.01 * variation;
    let bound = z.iter().zip(&y).map(|(z, y)| z.re * y.re).sum::<f64>() - 0.5 * norm(&z).powi(2);
    assert!(norm(&imbalance) < 1e-12 && (1.0 - bound / objective).abs() <= 1e-3 && ending.number("ranks") == 3.0);
}

#[track_caller]
fn assert_as_on_one_process(folder: &mut Folder, ranks: usize, line: &str) {
    let [(alone, expected), (shared, found)] = alone_and_shared(folder, ranks, &format!("{line} --tol 1e-3"), "x.npy");
    let products = [alone, shared].map(|ending| ending.optimal().number("products"));
    assert!(distance(&found, &expected) < 3e-3 && products[1] <= 1.3 * products[0], "{line}: {products:?}");
}

#[test]
fn kernels_losses_and_penalties_give_the_answers_of_one_process() {
    let mut folder = Folder::new();
    blurred_block(&folder);
    folder.save_view("skew.npy", View::new(&[0.1, 0.3, 0.0, 0.4, 0.15, 0.05], &[2, 3], Order::C));
    folder.save_view("single.npy", View::new(&folder.array("y.npy").into_vec::<f32>().unwrap(), &[7, 47, 5], Order::C));
    for (ranks, options) in [
        (3, "y.npy --kernel k.npy --boundary reflect --analysis tv --sigma 0.8"),
        (2, "y.npy --kernel skew.npy --boundary zero --analysis hessian --lambda 0.01"),
        (2, "y.npy --kernel skew.npy --analysis wavelet --lambda 0.01"),
        (3, "y.npy --kernel k.npy --penalty 0.3:tv --penalty 0.01:x --loss absolute --bounds 0.25 0.9 --ridge 0.01"),
        (3, "single.npy --analysis tv --lambda 0.05"),
    ] {
        assert_as_on_one_process(&mut folder, ranks, &format!("solve --data {options}"));
    }
}

#[test]
fn an_fft_gives_the_answer_of_one_process() {
    for (ranks, name, options) in [(3, "fft", ""), (2, "centered-fft", "--real")] {
        // The masks miss frequency 0, and without the ridge any constant could be added to x.
        let mut folder = Folder::new();
        let x = (0..POINTS).map(|pixel| (block(pixel) - 0.6).into()).collect();
        let planted = Planted::transform(&folder, name, GRID, 900, 1).with_signal(&folder, x);
        assert_as_on_one_process(
            &mut folder,
            ranks,
            &format!("solve --data y.npy {} --analysis tv --lambda 0.01 --ridge 1e-3 {options}", planted.operator),
        );
    }
}

#[test]
fn a_picture_keeps_its_grey_levels_and_its_seam_is_found() {
    let mut folder = Folder::new();
    blurred_block(&folder);
    folder.save_view(
        "y.png",
        View::grey(&Vec::from_iter((0..POINTS).map(|at| (at / GRID[1] * 5) as u8)), &GRID, Order::C),
    );
    let line = "solve --data y.png --kernel k.npy --analysis tv --lambda 1 --tol 1e-3";
    let [(_, expected), (shared, found)] = alone_and_shared(&mut folder, 2, line, "x.png");
    assert!(distance(&found, &expected) < 3e-3 && shared.stderr.contains("do not join"));
}
