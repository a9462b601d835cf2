//! Reading the files of a problem, and checking them against each other.

use std::path::Path;

use pursuit::Scalar;
use pursuit::io::{self, Array, Data, Kind, Order};

use super::args::{Args, Transform};
use crate::common::{Shape, note};
use crate::failure::Failure;

/// What A is made from.
pub enum Source {
    Matrix(Data),
    Transform(Transform, Vec<usize>),
}

/// The sizes of a problem.
pub struct Sizes {
    pub rows: usize,
    /// The grid of one x.
    pub grid: Vec<usize>,
    /// The measurement vectors.
    pub vectors: usize,
}

impl Sizes {
    pub fn columns(&self) -> usize {
        self.grid.iter().product()
    }

    /// The shape and order in which x is written: its grid, or one column for each vector.
    pub fn of_x(&self) -> (Vec<usize>, Order) {
        if self.vectors == 1 {
            (self.grid.clone(), Order::C)
        } else {
            (vec![self.columns(), self.vectors], Order::Fortran)
        }
    }

    pub fn of_dual(&self) -> (Vec<usize>, Order) {
        if self.vectors == 1 { (vec![self.rows], Order::C) } else { (vec![self.rows, self.vectors], Order::Fortran) }
    }
}

/// A and y, as their files have them.
pub struct Inputs {
    pub source: Source,
    pub data: Array,
    pub sizes: Sizes,
    /// The type to compute in.
    pub kind: Kind,
}

impl Inputs {
    pub fn read(args: &Args, sparsifier: Option<&Data>) -> Result<Self, Failure> {
        let (source, rows, grid) = match (&args.matrix, args.transform, &args.samples, &args.shape) {
            (Some(path), ..) => {
                let matrix = read_matrix(path)?;
                let [rows, columns] = matrix_shape(&matrix)?;
                let grid = args.shape.clone().unwrap_or(Shape(vec![columns]));
                if grid.len() != columns {
                    return Err(Failure::Input(format!(
                        "{}: it has {columns} columns, and --shape {grid} has {} points",
                        matrix.name(),
                        grid.len()
                    )));
                }
                (Source::Matrix(matrix), rows, grid.0)
            }
            (None, Some(transform), Some(path), Some(Shape(grid))) => {
                let samples = io::read_indices(path, grid, args.one_based)?;
                if samples.is_empty() {
                    return Err(Failure::Input(format!("{}: it selects no samples", path.display())));
                }
                let rows = samples.len();
                (Source::Transform(transform, samples), rows, grid.clone())
            }
            _ => return Err(Failure::Usage("give --matrix, or --transform with --shape and --samples".into())),
        };
        let data = read_array(&args.data)?;
        let vectors = match *data.shape() {
            _ if data.len() == rows => 1,
            [first, count] if first == rows && count > 0 => count,
            _ => {
                let operator =
                    args.matrix.as_ref().or(args.samples.as_ref()).map_or(Path::new("A"), |path| path).display();
                let shape = Shape(data.shape().to_vec());
                return Err(Failure::Input(format!(
                    "{}: it has shape {shape}, and {operator} gives {rows} measurements",
                    data.name()
                )));
            }
        };
        let matrix = if let Source::Matrix(matrix) = &source { Some(matrix.kind()) } else { None };
        let mut kind = Kind::common([Some(data.kind()), matrix, sparsifier.map(Data::kind)].into_iter().flatten());
        if matches!(source, Source::Transform(Transform::Fft | Transform::CenteredFft, _)) {
            kind = Kind::common([kind, Kind::C32]);
        }
        Ok(Self { source, data, sizes: Sizes { rows, grid, vectors }, kind })
    }
}

/// The operator's constructor checks the entries, in the same pass as its own work.
pub fn read_matrix(path: &Path) -> Result<Data, Failure> {
    let matrix = io::read(path)?;
    if let Data::Dense(array) = &matrix {
        pass_on_remark(array);
    }
    Ok(matrix)
}

/// Rows and columns. A vector is one row.
pub fn matrix_shape(matrix: &Data) -> Result<[usize; 2], Failure> {
    match *matrix.shape() {
        [columns] if columns > 0 => Ok([1, columns]),
        [rows, columns, ref rest @ ..] if rows > 0 && columns > 0 && rest.iter().all(|&size| size == 1) => {
            Ok([rows, columns])
        }
        _ => Err(Failure::Input(format!(
            "{}: it has shape {}, which is no matrix",
            matrix.name(),
            Shape(matrix.shape().to_vec())
        ))),
    }
}

/// A dense array with no NaN or infinity.
pub fn read_array(path: &Path) -> Result<Array, Failure> {
    let array = io::read_dense(path)?;
    pass_on_remark(&array);
    array.check_finite()?;
    Ok(array)
}

fn pass_on_remark(array: &Array) {
    if let Some(remark) = array.remark() {
        note!("{}: {remark}", array.name());
    }
}

/// The elements of `array` in `order`, if there are `len` of them. `what` says what `len` counts.
pub fn flatten<T: Scalar>(array: Array, order: Order, len: usize, what: &str) -> Result<Vec<T>, Failure> {
    if array.len() != len {
        return Err(Failure::Input(format!(
            "{}: it has {} entries, and the problem has {len} {what}",
            array.name(),
            array.len()
        )));
    }
    Ok(array.into_order(order)?.into_vec()?)
}

/// Each unknown's group, renumbered from 0 in ascending order of the file's numbers.
pub fn read_groups(path: &Path, sizes: &Sizes) -> Result<Vec<usize>, Failure> {
    let labels: Vec<f64> = flatten(read_array(path)?, Order::C, sizes.columns(), "unknowns")?;
    if let Some(place) = labels.iter().position(|label| label.fract() != 0.0) {
        return Err(Failure::Input(format!(
            "{}: entry {place} is {}, which is no group number",
            path.display(),
            labels[place]
        )));
    }
    let mut distinct = labels.clone();
    distinct.sort_unstable_by(f64::total_cmp);
    distinct.dedup();
    let groups: Vec<usize> = labels.iter().map(|label| distinct.partition_point(|other| other < label)).collect();
    Ok(groups.repeat(sizes.vectors))
}

/// One weight for each of `len` unknowns or groups.
pub fn read_weights(path: &Path, len: usize, what: &str) -> Result<Vec<f64>, Failure> {
    let weights: Vec<f64> = flatten(read_array(path)?, Order::C, len, what)?;
    match weights.iter().position(|&weight| weight < 0.0) {
        Some(place) => Err(Failure::Input(format!(
            "{}: weight {place} is {}, and none may be negative",
            path.display(),
            weights[place]
        ))),
        None => Ok(weights),
    }
}
