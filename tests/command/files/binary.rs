//! NumPy, MATLAB, HDF5, BART and PNG files.

use num_complex::{Complex32, Complex64};
use pursuit::io::{self, Array, Data, Kind, Order, Output, PartFile, View};

use super::{Scratch, assert_refused, contents, fixture, load, real};

const MATRIX: [i8; 24] = [1, 0, 0, -2, 0, 0, 3, 0, 0, 4, 0, 0, 5, 0, 0, 6, 0, 0, 0, 0, 0, 7, 0, 0];

fn complex_matrix() -> (Vec<usize>, Vec<Complex64>) {
    (vec![6, 4], MATRIX.map(|value| Complex64::new(1.0, -2.0) * f64::from(value)).to_vec())
}

fn counting(len: usize) -> Vec<Complex64> {
    (0..len).map(|value| Complex64::from(value as f64)).collect()
}

fn npy(header: &str, data: &[u8]) -> Vec<u8> {
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn dense_arrays_keep_their_shape_and_type() {
    let mask = (vec![6, 4], real(&MATRIX.map(|value| f64::from(value != 0))));
    let cube = (vec![2, 3, 4], counting(24));
    let cases = [
        (&["half.npy"][..], Kind::F32, cube.clone()),
        (&["several.npz:cube", "v6.mat:cube", "v7.mat:cube", "v73.mat:cube"], Kind::I16, cube),
        (&["v6.mat:mask", "v7.mat:mask", "v73.mat:mask", "plain.h5:mask"], Kind::Bool, mask),
        (&["several.npz:z", "v4.mat:z", "v6.mat:p.z", "v7.mat:p.z", "v73.mat:p.z"], Kind::C64, complex_matrix()),
        (&["plain.h5:a/z", "plain.h5:/a/z"], Kind::C64, complex_matrix()),
        (&["colour.png"], Kind::U8, (vec![6, 4], counting(24))),
    ];
    for (names, kind, expected) in cases {
        for name in names {
            let data = io::read(&fixture(name)).unwrap();
            assert_eq!((data.kind(), contents(data)), (kind, expected.clone()), "{name}");
        }
    }
}

#[test]
fn sparse_matrices_stay_sparse() {
    let scipy = ["csr.npz", "csc.npz", "coo.npz", "bsr.npz", "dia.npz", "packed.mtx.gz"];
    for name in scipy.into_iter().chain(["v4.mat:s", "v6.mat:p.s", "v7.mat:p.s", "v73.mat:p.s"]) {
        let Data::Sparse(matrix) = io::read(&fixture(name)).unwrap() else { panic!("{name} came out dense") };
        let matrix = matrix.into_sprs::<Complex64, u32>().unwrap();
        let entries: Vec<_> = (0..24).map(|at| matrix.get(at / 4, at % 4).copied().unwrap_or_default()).collect();
        assert_eq!((vec![matrix.rows(), matrix.cols()], entries), complex_matrix(), "{name}");
    }
}

#[test]
fn a_wrong_or_missing_name_lists_the_variables() {
    for file in ["several.npz", "v6.mat", "v7.mat", "v73.mat"] {
        for (name, cause) in
            [("", "`cube` (2 × 3 × 4)"), (":absent", "`cube` (2 × 3 × 4)"), (":title", "numbers are needed")]
        {
            let spec = fixture(&format!("{file}{name}"));
            assert_refused(io::read(&spec), &spec, cause);
        }
    }
}

#[test]
fn matlab_7_3_agrees_with_its_version_7_twin() {
    for name in ["cube", "mask", "p.z", "p.s"] {
        let [old, new] = ["v7", "v73"].map(|version| io::read(&fixture(&format!("{version}.mat:{name}"))).unwrap());
        assert_eq!((old.kind(), contents(old)), (new.kind(), contents(new)), "{name}");
    }
}

#[test]
fn big_endian_files_and_the_first_hdf5_layout_are_read() {
    let (shape, values) = complex_matrix();
    let matrix = (shape, values.iter().map(|value| value.re.into()).collect());
    assert_eq!(load(&fixture("v4-big.mat")), matrix);
    assert_eq!(load(&fixture("v5-big.mat")), matrix);
    assert_eq!(load(&fixture("old-layout.h5")), (vec![24], real(&(0..24).map(f64::from).collect::<Vec<_>>())));
}

#[test]
fn chunks_are_placed_under_every_index_when_there_is_room_to_grow() {
    for name in ["fixed", "filtered", "implicit", "extensible", "tree"] {
        assert_eq!(load(&fixture(&format!("growable.h5:{name}"))), load(&fixture("several.npz:cube")), "{name}");
    }
    assert_eq!(load(&fixture("growable.h5:gaps")).1, real(&[7.0, 7.0, 7.0, 1.0, 1.0, 7.0]));
}

#[test]
fn an_unsupported_dataset_leaves_its_siblings_readable() {
    assert_eq!(load(&fixture("virtual.h5")), load(&fixture("several.npz:cube")));
    assert!(io::read_dense(&fixture("virtual.h5")).unwrap().remark().unwrap().contains("unreadable"));
    for name in ["view", "few/0", "many/8"] {
        let path = fixture(&format!("virtual.h5:{name}"));
        super::assert_refused(io::read(&path), &path, "it is unreadable");
    }
}

#[test]
fn a_dat_file_is_a_table_or_a_siemens_scan() {
    let scratch = Scratch::new();
    let path = scratch.with("meas.dat", [0; 64]);
    super::assert_refused(io::read_scan(&path), &path, "neither a text table nor a Siemens raw file");
    assert!(io::read_scan(&scratch.with("meas", std::fs::read(fixture("vb.dat")).unwrap())).unwrap().is_some());
    assert_eq!(load(&scratch.with("table.dat", "1 2\n3 4\n")).1, real(&[1.0, 2.0, 3.0, 4.0]));
}

#[test]
fn every_format_reads_back_what_it_wrote() {
    let scratch = Scratch::new();
    let Data::Sparse(sparse) = io::read(&fixture("csr.npz")).unwrap() else { panic!("csr.npz came out dense") };
    for name in ["a.npy", "a.npz", "a.mat", "a.mat:b", "a.mtx", "a.cfl", "b", "a.csv", "a.tsv", "a.txt"] {
        let output = Output::create(&scratch.path(name)).unwrap();
        for order in [Order::C, Order::Fortran] {
            let array = sparse.to_dense().unwrap().into_order(order).unwrap();
            output.write(array.view()).unwrap().commit().unwrap();
            assert_eq!(load(&scratch.path(name)), complex_matrix(), "{name} in {order:?} order");
        }
        output.write_sparse(&sparse).unwrap().commit().unwrap();
        assert_eq!(load(&scratch.path(name)), complex_matrix(), "{name} from sparse");
    }
}

#[test]
fn a_change_of_order_moves_every_element() {
    let shape = [3, 1, 5, 2, 19];
    let array = Array::new(counting(570), &shape, Order::C).into_order(Order::Fortran).unwrap();
    let expected: Vec<_> =
        (0..570).map(|at| f64::from(((at % 3 * 5 + at / 3 % 5) * 2 + at / 15 % 2) * 19 + at / 30)).collect();
    assert_eq!(array.clone().into_vec::<Complex64>().unwrap(), real(&expected));
    assert_eq!(contents(Data::Dense(array)).1, counting(570));
}

#[test]
fn a_fitting_type_is_not_copied() {
    let values = vec![Complex32::new(1.0, 2.0); 5];
    let address = values.as_ptr();
    let values =
        Array::new(values, &[5], Order::Fortran).into_order(Order::C).unwrap().into_vec::<Complex32>().unwrap();
    assert_eq!(values.as_ptr(), address);
}

#[test]
fn conversions_that_lose_meaning_are_refused() {
    assert!(Array::new(counting(2), &[2], Order::C).into_vec::<f64>().unwrap_err().to_string().contains("complex"));
    assert!(Array::new(vec![1e300], &[1], Order::C).into_vec::<f32>().unwrap_err().to_string().contains("too large"));
    let holed = Array::new(vec![0.0, 0.0, 0.0, 0.0, f32::NAN, 0.0], &[2, 3], Order::Fortran);
    assert!(holed.check_finite().unwrap_err().to_string().contains("[0, 2] (counting from 0) is NaN"));
}

#[test]
fn the_working_type_follows_the_floating_inputs() {
    assert_eq!(Kind::common([Kind::F32, Kind::I64]), Kind::F32);
    assert_eq!(Kind::common([Kind::C32, Kind::F64]), Kind::C64);
    assert_eq!(Kind::common([Kind::Bool, Kind::I16]), Kind::F64);
}

#[test]
fn npy_headers_are_checked_before_anything_is_allocated() {
    let scratch = Scratch::new();
    for (descr, shape, cause) in [
        ("'<f8'", "(1000000000000,)", "cut short"),
        ("'<f8'", "(4294967296, 4294967296)", "more than any memory"),
        ("'<f8'", "(-1,)", "damaged"),
        ("'|O'", "(1,)", "pickled"),
        ("[('a', '<f8')]", "(1,)", "numbers are needed"),
    ] {
        let header = format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}}}");
        let path = scratch.with("a.npy", npy(&header, &[0; 8]));
        assert_refused(io::read(&path), &path, cause);
    }
}

#[test]
fn npy_is_written_and_read_in_parts() {
    let scratch = Scratch::new();
    let path = scratch.path("x.npy");
    let (finished, offset) =
        Output::create(&path).unwrap().preallocate(Kind::F32, &[2, 3], Order::C, None).unwrap().unwrap();
    for (start, part) in [(4, &[4.0f32, 5.0][..]), (0, &[0.0, 1.0, 2.0, 3.0])] {
        let mut file = PartFile::open_writable(finished.temporary_path(), offset, Kind::F32, 6).unwrap();
        assert!(file.write_range(5, part).is_err() && file.write_range(0, &[0.0f64]).is_err());
        file.write_range(start, part).unwrap();
        file.close().unwrap();
    }
    finished.commit().unwrap();
    assert_eq!(load(&path), (vec![2, 3], counting(6)));
    let mut middle = [0.0; 3];
    PartFile::open(&path).unwrap().read_range(2, &mut middle).unwrap();
    assert_eq!(middle, [2.0, 3.0, 4.0]);
}

#[test]
fn bart_headers_are_read_in_any_style_and_must_match_the_data() {
    let scratch = Scratch::new();
    scratch.with("k.hdr", "# Creator\r\nBART\r\n# Dimensions\r\n2\t1 3 1 1 \r\n# Files\r\n");
    scratch.with("k.cfl", [0; 48]);
    for name in ["k", "k.cfl", "k.hdr"] {
        assert_eq!(load(&scratch.path(name)).0, [2, 1, 3]);
    }
    let path = scratch.with("k.cfl", [0; 56]);
    assert_refused(io::read(&path), &path, "48 bytes");
}

#[test]
fn pictures_show_magnitudes_with_further_axes_tiled() {
    let scratch = Scratch::new();
    let path = scratch.path("a.png");
    let values = [0.0, -1.0, 2.0, 3.0, 4.0, 5.0, 0.0, f64::NAN];
    Output::create(&path).unwrap().write(View::new(&values, &[2, 2, 1, 2], Order::Fortran)).unwrap().commit().unwrap();
    assert_eq!(load(&path), (vec![2, 4], real(&[0.0, 102.0, 204.0, 0.0, 51.0, 153.0, 255.0, 0.0])));
}
