//! PNG, JPEG and TIFF, as Pillow and tifffile write them.

use std::path::{Path, PathBuf};

use pursuit::io::{self, Kind, PartFile, Style};

use super::convert::run;
use super::{Scratch, assert_refused, fixture};

fn picture(name: &str) -> PathBuf {
    fixture(&format!("pictures/{name}"))
}

fn read(path: &Path) -> ((Kind, Vec<usize>, Vec<f64>), Style) {
    let io::Picture { array, style, .. } = io::read_picture(path).unwrap();
    ((array.kind(), array.shape().to_vec(), array.into_vec().unwrap()), style.unwrap())
}

fn counting(kind: Kind, shape: &[usize]) -> (Kind, Vec<usize>, Vec<f64>) {
    (kind, shape.to_vec(), (0..shape.iter().product()).map(|at: usize| (at % 251) as f64).collect())
}

#[test]
fn each_kind_is_read_as_stored_and_survives_a_conversion() {
    for (name, kind, shape) in [
        ("deep.png", Kind::U16, &[5, 7][..]),
        ("alpha.png", Kind::U8, &[5, 7, 4]),
        ("palette.png", Kind::U8, &[5, 7, 3]),
        ("palette.tif", Kind::U8, &[5, 7, 3]),
        ("lzw.tif", Kind::U16, &[5, 7]),
        ("packbits.tif", Kind::U8, &[5, 7]),
        ("tiles.tif", Kind::F32, &[20, 18]),
        ("big.tif", Kind::I32, &[3, 5, 7]),
        ("planar.tif", Kind::U8, &[5, 7, 3]),
        ("imagej.tif", Kind::U16, &[2, 3, 5, 7, 2]),
    ] {
        let (scratch, (found, style)) = (Scratch::new(), read(&picture(name)));
        assert_eq!(found, counting(kind, shape), "{name}");
        for copy in ["copy.tif", &format!("copy-of-{name}")] {
            assert!(run(&scratch, &["convert", picture(name).to_str().unwrap(), copy]).status.success());
            let (again, kept) = read(&scratch.path(copy));
            assert_eq!((&again, kept.has_alpha, kept.plane_spacing), (&found, style.has_alpha, style.plane_spacing));
            assert!(style.pixel.is_none() || kept.pixel == style.pixel, "{name}: {:?}", kept.pixel);
        }
    }
    let stack = read(&picture("imagej.tif")).1;
    assert_eq!((stack.pixel, stack.plane_spacing), (Some([0.25; 2]), Some(0.75)));
    assert_eq!(read(&picture("bits.png")).0.2[..3], [0.0, 255.0, 0.0]);
}

#[test]
fn a_plain_stack_is_read_and_written_in_parts() {
    let stack = PartFile::open(&picture("big.tif")).unwrap().read_slab(1..3).unwrap();
    assert_eq!(stack.shape(), [2, 5, 7]);
    assert_eq!(stack.into_vec::<f64>().unwrap(), counting(Kind::I32, &[3, 5, 7]).2[35..]);
    assert!(
        ["lzw.tif", "tiles.tif", "palette.tif", "imagej.tif"]
            .iter()
            .all(|name| PartFile::open(&picture(name)).is_none())
    );

    // It is long enough to be made with holes.
    let (scratch, shape) = (Scratch::new(), [2, 3, 301, 401]);
    let (path, expected) = (scratch.path("parts.tif"), counting(Kind::F32, &shape));
    let blank =
        io::Output::create(&path).unwrap().preallocate(Kind::F32, &shape, io::Order::C, Some(&Style::of(Kind::F32, 1)));
    let ((finished, offset), values) =
        (blank.unwrap().unwrap(), Vec::from_iter(expected.2.iter().map(|&value| value as f32)));
    let mut file = PartFile::open_writable(finished.temporary_path(), offset, Kind::F32, values.len()).unwrap();
    file.write_range(0, &values).and(file.close()).and(finished.commit()).unwrap();
    assert!(read(&path).0 == expected && PartFile::open(&path).unwrap().shape() == shape);
}

#[test]
fn a_jpeg_is_turned_upright() {
    for orientation in 1..=8 {
        let ((_, shape, values), _) = read(&picture(&format!("turned-{orientation}.jpg")));
        let truth = |at: usize| [10 * (at / 72), 10 * (at / 3 % 24), 50][at % 3] as f64;
        assert_eq!(shape, [16, 24, 3]);
        assert!(values.iter().enumerate().all(|(at, value)| (value - truth(at)).abs() <= 4.0), "{orientation}");
    }
}

#[test]
fn what_an_array_drops_is_named() {
    for (name, remark) in
        [("planar.tif", "colour"), ("alpha.png", "transparency"), ("moving.png", "2 frames"), ("ink.png", "alpha")]
    {
        let array = io::read_dense(&picture(name)).unwrap();
        assert!(array.shape() == [5, 7] && array.remark().unwrap().contains(remark), "{name}");
    }
    assert_eq!(io::read_dense(&picture("ink.png")).unwrap().into_vec::<f64>().unwrap(), counting(Kind::U8, &[35]).2);
}

#[test]
fn a_picture_is_a_mask_of_samples() {
    assert_eq!(io::read_indices(&picture("bits.png"), &[5, 7], false).unwrap(), Vec::from_iter((1..35).step_by(2)));
}

#[test]
fn cut_oversized_and_foreign_files_are_refused() {
    let scratch = Scratch::new();
    assert_refused(io::read(&picture("cmyk.tif")), &picture("cmyk.tif"), "CMYK");
    for name in ["turned-1.jpg", "alpha.png", "tiles.tif"] {
        let whole = std::fs::read(picture(name)).unwrap();
        let path = scratch.with(name, &whole[..whole.len() - 30]);
        assert_refused(io::read(&path), &path, "");
    }
    let mut huge = std::fs::read(picture("turned-1.jpg")).unwrap();
    let frame = huge.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    huge[frame + 5..][..4].fill(0xf0);
    let path = scratch.with("huge.jpg", huge);
    assert_refused(io::read(&path), &path, "may unpack to");
}
