//! `pursuit restore`, from files to files.

use pursuit::io::{self, Kind, Order, Output, Style, View};

use crate::support::*;

const SHAPE: [usize; 2] = [40, 48];

fn block(pixel: usize) -> f64 {
    if (10..30).contains(&(pixel / 48)) && (12..36).contains(&(pixel % 48)) { 0.8 } else { 0.2 }
}

fn save_picture(folder: &Folder, name: &str, values: &[f64], style: &Style) {
    let (shape, output) = ([SHAPE[0], SHAPE[1], style.channels], Output::create(&folder.path(name)).unwrap());
    let view = View::new(values, &shape[..2 + usize::from(style.channels > 1)], Order::C);
    output.write_picture(view, style).unwrap().commit().unwrap();
}

fn picture(folder: &Folder, name: &str) -> (Kind, Vec<usize>, Vec<f64>) {
    let array = io::read_picture(&folder.path(name)).unwrap().array;
    (array.kind(), array.shape().to_vec(), array.into_vec().unwrap())
}

fn mean_miss(found: &[f64], truth: impl Fn(usize) -> f64) -> f64 {
    found.iter().enumerate().map(|(at, value)| (value - truth(at)).abs()).sum::<f64>() / found.len() as f64
}

#[test]
fn the_first_command_of_the_readme_sharpens_its_photograph() {
    let (folder, root) = (Folder::new(), env!("CARGO_MANIFEST_DIR"));
    let readme = include_str!("../../README.md").replace("\\\n", "");
    let line = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- restore")).unwrap();
    folder.write("blurred.png", std::fs::read(format!("{root}/examples/data/blurred.png")).unwrap());
    let ending = folder.run(&format!("restore {}", line.replace("examples/data/", ""))).with(0, "converged");
    let steepest = |name| {
        let pixels = picture(&folder, name).2;
        pixels.chunks(512).flat_map(|row| row.windows(2)).map(|pair| (pair[1] - pair[0]).abs()).fold(0.0, f64::max)
    };
    assert!(ending.report["fits"] == true && steepest("sharp.png") > 2.0 * steepest("blurred.png"));
}

#[test]
fn depth_colour_and_alpha_carry_over_and_the_report_repeats_the_run() {
    let (folder, noise, mut style) = (Folder::new(), noise(4 * 40 * 48, 3), Style::of(Kind::U16, 4));
    style.has_alpha = true;
    let truth =
        |at: usize| if at % 4 == 3 { 30000.0 + (at / 4) as f64 } else { 20000.0 * (1 + at % 4) as f64 * block(at / 4) };
    let data = Vec::from_iter(
        noise.iter().enumerate().map(|(at, noise)| truth(at) + 1500.0 * noise.re * f64::from(at % 4 < 3)),
    );
    save_picture(&folder, "in.png", &data, &style);
    let ending = folder.run("restore in.png --out x.png --out x.tif --compare both.png").with(0, "converged");
    let (kind, shape, image) = picture(&folder, "x.png");
    assert_eq!((kind, &shape[..]), (Kind::U16, &[40, 48, 4][..]));
    assert!(
        mean_miss(&image, truth) < 0.4 * mean_miss(&data, truth)
            && (3..image.len()).step_by(4).all(|at| image[at] == truth(at))
    );
    let floats = picture(&folder, "x.tif");
    assert!(floats.0 == Kind::F32 && mean_miss(&floats.2, |at| image[at] / 65535.0) < 1e-5);
    assert_eq!(picture(&folder, "both.png").1, [40, 2 * 48 + 8, 3]);

    let (loss, lambda) = (ending.report["loss"].as_str().unwrap(), ending.number("lambda"));
    folder.run(&format!("restore in.png --out again.tif --loss {loss} --lambda {lambda}")).with(0, "converged");
    assert_eq!(folder.bytes("again.tif"), folder.bytes("x.tif"));
}

#[test]
fn a_mask_that_is_a_picture_marks_what_to_fill_in() {
    let (folder, style, is_known) = (Folder::new(), Style::of(Kind::U8, 1), |pixel: usize| pixel * pixel % 7 != 1);
    let levels =
        |of: &dyn Fn(usize) -> f64| Vec::from_iter((0..40 * 48).map(|at| 255.0 * of(at) * f64::from(is_known(at))));
    save_picture(&folder, "in.png", &levels(&block), &style);
    save_picture(&folder, "mask.png", &levels(&|_| 1.0), &style);
    folder.run("restore in.png --mask mask.png --out x.npy").with(0, "converged");
    assert!(mean_miss(&picture(&folder, "x.npy").2, block) < 0.01);
}

#[test]
fn a_limit_leaves_a_picture_and_a_refusal_leaves_nothing() {
    let folder = Folder::new();
    folder.save_view("in.npy", View::new(&Vec::from_iter((0..6 * 40 * 48).map(block)), &[6, 40, 48], Order::C));
    for (options, code, cause) in [
        ("--out x.png", 1, "one plane"),
        ("--out x.jpg", 1, "cannot write"),
        ("--out x.tif --psf box:3", 2, "gaussian:WIDTH"),
        ("--out x.tif --psf absent.npy", 1, "absent.npy"),
        ("--out x.tif --psf disc:90", 1, "larger than the image"),
        ("--out x.tif --strength 0", 2, "--strength"),
    ] {
        folder.run(&format!("restore in.npy {options}")).refused(code, &[cause]);
    }
    assert_eq!(folder.names(), ["in.npy"]);
    folder.run("restore in.npy --out x.tif --time-limit 0").with(3, "time_limit");
    assert_eq!(picture(&folder, "x.tif").1, [6, 40, 48]);
}
