//! Text tables.

use num_complex::Complex64;
use pursuit::io::{self, Kind, Order, Output, View};

use super::{Scratch, assert_refused, load, real};

#[test]
fn one_table_in_many_spellings() {
    let scratch = Scratch::new();
    let expected = (vec![2, 3], real(&[1.5, -2.0, 0.003, 4000.0, 5.25, -6.0]));
    for text in [
        "1.5,-2,0.003\n4000,5.25,-6",
        "\u{feff}1.5, -2, 3E-03,\r\n\r\n,,\r\n4000, +5.25, -6,\r\n\u{1a}",
        "1,5;-2;0,003\r4.000,0;5,25;\u{2212}6\r",
        "1,5\t-2\t0,003\n4 000,0\t5,25\t-6\n",
        "1,5 -2 0,003\n4000 5,25 -6\n",
        "\"1,5\",-2,\"0,003\"\n4000,\"5,25\",-6\n",
        "sep=|\n1.5|-2|.003\n4000|5.25|-6.\n",
        "Run 7\nrate,1000\ni,j,k\n1.5,-2,0.003\n4000,5.25,-6\n",
        "Run 7 of 9\n# comment, 1\n% another\n  1.5   -2\t\t3D-3 # remark\n4e3 5.25 -6\n",
        ",0,1,2\n0,1.5,-2,0.003\n1,4000,5.25,-6\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,0.003\n\"2\",4000,5.25,-6\n",
        "name,a,b,c,note\nfirst,1.5,-2,0.003,checked\nsecond,\"4,000\",5.25,-6\n",
        ",0,1,2\nfirst,１．５,-2,0.003\nsecond,4000,5.25,-6\n",
        ";1.5;-2;;0.003\n;4000;5.25;;-6\n",
        "[[1.5, -2, 0.003],\n [4000, 5.25, -6]]\n",
    ] {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(load(&scratch.with("a.csv", bytes)), expected, "{text:?}");
        }
    }
}

#[test]
fn a_lone_comma_is_settled_by_the_rest_of_the_file() {
    let scratch = Scratch::new();
    for (text, shape, expected) in [
        ("1,2\n3,4\n", &[2, 2][..], &[1.0, 2.0, 3.0, 4.0][..]),
        ("a,b\n1,234\n", &[1, 2], &[1.0, 234.0]),
        ("Title\n\"\"\n1\n2\n", &[2], &[1.0, 2.0]),
        ("sep=,\n1,234\n", &[1, 2], &[1.0, 234.0]),
        ("sep=;\n1,234\n", &[1], &[1.234]),
        ("1,5\n0,03\n-2\n", &[3], &[1.5, 0.03, -2.0]),
        ("\"1,234\",\"5,678.5\"\n", &[1, 2], &[1234.0, 5678.5]),
    ] {
        assert_eq!(load(&scratch.with("a.csv", text)), (shape.to_vec(), real(expected)), "{text:?}");
    }
}

#[test]
fn a_close_call_leaves_a_remark() {
    let scratch = Scratch::new();
    for (text, remark) in [
        ("1,5\n2,25\n", "was read as two"),
        ("1,ok\n2,ok\n", "column 2 has no numbers"),
        ("about 1.5\n2\n", "skipped as a title"),
        ("0,1\n0.5,1.5\n", "numbers the columns"),
    ] {
        assert!(io::read_dense(&scratch.with("a.csv", text)).unwrap().remark().unwrap().contains(remark), "{text:?}");
    }
    assert_eq!(io::read_dense(&scratch.with("a.csv", "a,b\n1,5\n2,25\n")).unwrap().remark(), None);
}

#[test]
fn a_first_value_that_is_no_number_is_never_dropped_in_silence() {
    let scratch = Scratch::new();
    for first in ["\"\"", "1.5 V", "\"1.5 V\"", "<0.1", "> 5", "1.5 volts", "ca. 2 kg", "$3", "NA"] {
        for (name, title, line) in
            [("a.csv", "", "line 1"), ("a.csv", "value\n", "line 2"), ("a.txt", "value\n", "line 2")]
        {
            let said = match io::read_dense(&scratch.with(name, format!("{title}{first}\n2.5\n3.5\n"))) {
                Ok(array) => array.remark().unwrap_or_default().into(),
                Err(error) => error.to_string(),
            };
            assert!(said.contains(line), "{title}{first} in {name}: {said}");
        }
    }
    assert_eq!(io::read_dense(&scratch.with("a.csv", "x1\n2.5\n3.5\n")).unwrap().remark(), None);
}

#[test]
fn complex_numbers_and_booleans() {
    let scratch = Scratch::new();
    let path = scratch.with("a.txt", "1+2i (3-4j)\n-5i 6\n1e-1 - 2E+1i (7+-8j)\n1+i 2.5+0.5im\n");
    let expected =
        [(1.0, 2.0), (3.0, -4.0), (0.0, -5.0), (6.0, 0.0), (0.1, -20.0), (7.0, -8.0), (1.0, 1.0), (2.5, 0.5)];
    assert_eq!(load(&path), (vec![4, 2], expected.map(|(re, im)| Complex64::new(re, im)).to_vec()));
    assert_eq!(io::read(&scratch.with("a.csv", "TRUE,false\n")).unwrap().kind(), Kind::Bool);
}

#[test]
fn doubt_and_damage_are_named() {
    let scratch = Scratch::new();
    for (text, cause) in [
        ("1,234\n5,678\n", "sep=,"),
        ("1,000\n2,050\n", "thousands"),
        ("1,5;1.234\n", "`1.234` on line 1 is ambiguous"),
        ("1,5 2.5\n", "mixes decimal marks"),
        ("1\n\"\"\n3\n", "line 2 is an empty cell"),
        ("1,2,3\n4,5\n", "line 2 has 2 values, and line 1 has 3"),
        ("1,2,3\n4,,6\n", "line 2, column 2 is empty"),
        ("1\t\t3\n\t5\t6\n", "is empty"),
        ("1,x,3\n4,5,6\n", "line 1, column 2 is `x`"),
        ("1.2.3\n4\n", "line 1, column 1"),
        ("1\n#N/A\n3\n", "line 2, column 1 is `#N/A`"),
        ("1,5%\n2,6%\n", "`6%`"),
        ("1,2,3\ntotal\n", "line 2"),
        ("# nothing\n", "no numbers"),
    ] {
        let path = scratch.with("a.csv", text);
        assert_refused(io::read(&path), &path, cause);
    }
}

#[test]
fn written_text_reads_back_exactly() {
    let scratch = Scratch::new();
    let values = [0.1 + 0.2, -1e-300, 1.234, f64::MAX, 5e-324, f64::INFINITY];
    for name in ["a.csv", "a.tsv", "a.txt", "a.mtx"] {
        let output = Output::create(&scratch.path(name)).unwrap();
        output.write(View::new(&values, &[3, 2], Order::C)).unwrap().commit().unwrap();
        assert_eq!(load(&scratch.path(name)), (vec![3, 2], real(&values)));
        output.write(View::indices(&[1, 234], &[1, 2], Order::C)).unwrap().commit().unwrap();
        assert_eq!(load(&scratch.path(name)), (vec![1, 2], real(&[1.0, 234.0])));
        assert!(output.check_shape(&[2, 2, 2]).is_err());
    }
}
