//! Problems that the ranks share give the files of one process.

use pursuit::Complex32;
use pursuit::io::{Kind, Order, View};

use super::fft;
use crate::support::{Ending, FILES, Folder, Planted, distance, noise};

#[track_caller]
fn assert_shared(folder: &Folder, ending: Ending) {
    assert_eq!((ending.number("ranks"), &*ending.stderr), (folder.ranks as f64, ""));
    assert!(ending.number("bytes_sent") > 0.0 && ending.stdout.matches("optimal").count() == 1, "{ending:?}");
}

#[test]
fn an_fft_is_recovered() {
    for (ranks, name) in [(2, "fft"), (3, "centered-fft")] {
        let folder = Folder::on(ranks);
        assert_shared(&folder, fft(&folder, name).recover(&folder, ""));
        assert_eq!(folder.array("x.npy").shape(), [55, 70]);
        assert_eq!(folder.names(), ["report.json", "samples.npy", "x.npy", "y.npy", "z.npy"]);
    }
}

#[test]
fn an_inverse_fft_of_conjugated_data_gives_the_conjugate() {
    let folder = Folder::on(2);
    let mut planted = fft(&folder, "fft");
    planted.solve(&folder, "").optimal();
    let conjugated = |name| Vec::from_iter(folder.load(name).iter().map(|entry| entry.conj()));
    let expected = conjugated("x.npy");
    folder.save("y.npy", &conjugated("y.npy"));
    planted.operator = planted.operator.replace("fft", "ifft");
    assert_eq!(planted.solve(&folder, "").optimal().number("ranks"), 2.0);
    assert!(folder.load("x.npy").iter().zip(expected).all(|(found, expected)| (found - expected).norm() < 1e-4));
}

#[test]
fn a_long_fft_is_recovered_in_single_precision() {
    let folder = Folder::on(3);
    let planted = Planted::transform(&folder, "fft", [1, 4096], 600, 50);
    folder.save("y.npy", &planted.y.iter().map(|y| Complex32::new(y.re as f32, y.im as f32)).collect::<Vec<_>>());
    assert_shared(&folder, planted.solve(&folder, "--threads 2").optimal());
    planted.certify(&folder, 0.0, 1e-4);
    assert_eq!(folder.array("x.npy").kind(), Kind::C32);
}

#[test]
fn a_real_signal_is_recovered() {
    let folder = Folder::on(3);
    assert_shared(&folder, fft(&folder, "fft").map_signal(&folder, |entry| entry.re).recover(&folder, "--real"));
    assert_eq!([folder.array("x.npy").kind(), folder.array("z.npy").kind()], [Kind::F64, Kind::C64]);
}

#[test]
fn samples_come_as_coordinates_text_or_a_mask() {
    let folder = Folder::on(2);
    let mut planted = fft(&folder, "fft");
    let [down, across] = [|at| at / 70, |at| at % 70]
        .map(|part: fn(usize) -> usize| planted.samples.iter().map(|&at| part(at) + 1).collect::<Vec<_>>());
    let pairs: Vec<usize> = down.iter().zip(&across).flat_map(|(&down, &across)| [down, across]).collect();
    for (coordinates, order) in [(pairs, Order::C), ([down, across].concat(), Order::Fortran)] {
        folder.save_view("samples.npy", View::indices(&coordinates, &[700, 2], order));
        assert_shared(&folder, planted.recover(&folder, "--one-based"));
    }

    let mut rows: Vec<_> = planted.samples.iter().copied().zip(planted.rows).collect();
    rows.sort_by_key(|row| row.0);
    (planted.samples, planted.rows) = rows.into_iter().unzip();
    let x = planted.x.clone();
    let mut planted = planted.with_signal(&folder, x);
    let mask: Vec<bool> = (0..55 * 70).map(|at| planted.samples.contains(&at)).collect();
    folder.save_view("samples.npy", View::mask(&mask, &[55, 70], Order::C));
    assert_shared(&folder, planted.recover(&folder, ""));

    folder.save_view("samples.txt", View::indices(&planted.samples, &[700], Order::C));
    planted.operator = planted.operator.replace(".npy", ".txt");
    assert_shared(&folder, planted.recover(&folder, ""));
}

#[test]
fn other_formats_are_read_whole_and_gathered() {
    let folder = Folder::on(3);
    let planted = fft(&folder, "fft");
    folder.save("y.mat", &planted.y);
    assert_shared(
        &folder,
        folder.run(&planted.line("").replace(FILES, "--data y.mat --out x.mat --dual z.csv")).optimal(),
    );
    folder.save("x.npy", &folder.load("x.mat"));
    folder.save("z.npy", &folder.load("z.csv"));
    planted.certify(&folder, 0.0, 1e-6);
}

#[test]
fn a_dense_matrix_is_split_in_either_order_and_any_format() {
    let folder = Folder::on(3);
    let mut planted = Planted::gaussian(&folder, [40, 121], 6);
    assert_shared(&folder, planted.recover(&folder, ""));
    let by_columns = folder.array("a.npy").into_order(Order::Fortran).unwrap();
    for name in ["f.npy", "a.mat"] {
        folder.save_view(name, by_columns.view());
        planted.operator = format!("--matrix {name}");
        assert_shared(&folder, planted.recover(&folder, ""));
    }
}

#[test]
fn an_ill_conditioned_matrix_takes_the_products_of_one_process() {
    let mut folder = Folder::new();
    let mut planted = Planted::gaussian(&folder, [40, 121], 6);
    for row in 1..40 {
        let above = planted.rows[row - 1].clone();
        planted.rows[row]
            .iter_mut()
            .zip(above)
            .for_each(|(entry, above)| *entry = above + 0.8f64.powi(row as i32) * *entry);
    }
    let entries: Vec<f64> = planted.rows.iter().flatten().map(|entry| entry.re).collect();
    folder.save_view("a.npy", View::new(&entries, &[40, 121], Order::C));
    let planted = planted.map_signal(&folder, |entry| entry.re);
    // A convex solve factors the columns of its working set, and a nonconvex one the rows.
    folder.save("w.npy", &Vec::from_iter((0..121).map(|at| f64::from(at % 5) / 2.0)));
    for options in ["--power 0.9", "--lambda 1e-4 --weights w.npy", ""] {
        let [alone, shared] = [1, 3].map(|ranks| {
            folder.ranks = ranks;
            let ending = planted.solve(&folder, options);
            assert_eq!(ending.code, Some(0), "{ending:?}");
            ending.number("products")
        });
        assert!(shared < 1.5 * alone, "{options}: {shared} products against {alone}");
        assert!(!options.is_empty() || shared < 600.0, "without the factor it takes thousands: {shared}");
    }
    planted.certify(&folder, 0.0, 1e-6);
}

#[test]
fn an_fft_with_coherent_columns_is_factored() {
    let folder = Folder::on(2);
    let samples = Vec::from_iter((0..55 * 70).filter(|at| at / 70 < 9 && at % 70 < 11));
    folder.save_view("samples.npy", View::indices(&samples, &[99], Order::C));
    folder.save("y.npy", &noise(99, 7));
    let ending = folder.run(&format!("solve --transform fft --shape 55x70 --samples samples.npy {FILES} --lambda 0.2"));
    assert!(ending.each("history", "phase").contains(&"factored".into()), "{ending:?}");
    assert_shared(&folder, ending.optimal());
}

#[test]
fn a_sparse_matrix_is_split_whether_stored_by_rows_or_by_columns() {
    for (ranks, is_by_columns) in [(2, false), (3, true)] {
        let folder = Folder::on(ranks);
        let mut planted = Planted::gaussian(&folder, [40, 121], 4);
        planted.rows.iter_mut().flatten().filter(|entry| entry.re.abs() < 0.15).for_each(|entry| entry.re = 0.0);
        let mut places: Vec<_> = (0..40 * 121).map(|at| (at / 121, at % 121)).collect();
        places.retain(|&(row, column)| planted.rows[row][column].re != 0.0);
        places.sort_by_key(|&(row, column)| if is_by_columns { column } else { row });
        let line =
            |&(row, column): &(usize, usize)| format!("{} {} {}\n", row + 1, column + 1, planted.rows[row][column].re);
        let header = format!("%%MatrixMarket matrix coordinate real general\n40 121 {}\n", places.len());
        folder.write("a.mtx", header + &places.iter().map(line).collect::<String>());
        planted.operator = "--matrix a.mtx".into();
        assert_shared(&folder, planted.map_signal(&folder, |entry| entry.re).recover(&folder, ""));
    }
}

#[test]
fn the_options_give_the_answers_of_one_process() {
    let options = [
        "--sigma 0.5",
        "--lambda 0.02 --weights w.npy",
        "--tau 3",
        "--nonnegative",
        "--power 0.5",
        "--system full",
        "--method textbook --sparsity 80",
    ];
    for ranks in [2, 3] {
        let mut folder = Folder::new();
        let planted = if ranks == 2 { fft(&folder, "fft") } else { Planted::gaussian(&folder, [200, 400], 20) };
        let planted = planted.map_signal(&folder, |entry| entry.re.abs());
        folder.save("w.npy", &(0..planted.x.len()).map(|at| 0.5 + (at % 7) as f64 / 5.0).collect::<Vec<_>>());
        for options in options {
            let [alone, shared] = [1, ranks].map(|ranks| {
                folder.ranks = ranks;
                let ending = planted.solve(&folder, options);
                assert_eq!(
                    (ending.code, ending.number("ranks")),
                    (Some(0), ranks as f64),
                    "{options}: {}",
                    ending.stdout
                );
                (ending.number("objective"), folder.load("x.npy"))
            });
            assert!((shared.0 / alone.0 - 1.0).abs() < 1e-4 && distance(&shared.1, &alone.1) < 1e-2, "{options}");
        }
    }
}

#[test]
fn each_rank_takes_its_part_of_a_start() {
    let folder = Folder::on(3);
    let planted = fft(&folder, "fft");
    let cold = planted.recover(&folder, "").number("products");
    folder.write("x0.npy", folder.bytes("x.npy"));
    folder.write("z0.npy", folder.bytes("z.npy"));
    let warm = planted.recover(&folder, "--start x0.npy --start-dual z0.npy").number("products");
    assert!(warm < cold / 3.0, "{warm} against {cold}");
}

#[test]
fn bench_makes_the_same_problems_as_on_one_process() {
    for (ranks, options) in
        [(2, "-n 2^17"), (3, "-n 60x70"), (2, "--operator dense -n 501"), (3, "--operator sparse -n 2000")]
    {
        // Far from the answer, the error tells problems apart.
        let [alone, shared] = [1, ranks].map(|ranks| {
            let line = format!("bench {options} -m 0.1 -s 0.8 --tol 1e-3");
            let ending = Folder::on(ranks).run(&line);
            assert!(ending.code == Some(0) && ending.each("runs", "ranks") == [ranks], "{ending:?}");
            ending.each("runs", "error")[0].as_f64().unwrap()
        });
        assert!(alone > 0.1 && (shared / alone - 1.0).abs() < 0.01, "{options}: {alone} and {shared}");
    }
}
