//! Reading the files of a problem, and checking them against each other.

use std::fmt::Display;
use std::path::Path;

use pursuit::Scalar;
use pursuit::io::{self, Array, Data, Kind, Order};

use super::args::{Args, Transform};
use crate::common::{Shape, note};
use crate::failure::Failure;
use crate::footprint::Footprint;
use crate::team::Team;

/// What A is made from.
pub enum Source {
    Matrix(Data),
    Transform(Transform, Vec<usize>),
    /// With a width for each axis of x.
    Kernel(Array, Vec<usize>),
    Identity,
}

/// The sizes of a problem.
pub struct Sizes {
    pub rows: usize,
    /// The grid of one x.
    pub grid: Vec<usize>,
    /// The measurement vectors.
    pub vectors: usize,
    /// Whether each is a problem of its own.
    pub is_each: bool,
}

impl Sizes {
    /// Checks the shape of the data against the `rows` of A.
    pub fn new(args: &Args, rows: usize, grid: Vec<usize>, data: &[usize]) -> Result<Self, Failure> {
        let operator = args.operator_name();
        let sizes = |vectors| Ok(Self { rows, grid, vectors, is_each: args.each });
        match *data {
            _ if rows == 0 => Err(blame(operator, "it selects no samples")),
            _ if data.iter().product::<usize>() == rows => sizes(1),
            [ref one @ .., vectors]
                if (args.each || one.len() == 1) && one.iter().product::<usize>() == rows && vectors > 0 =>
            {
                sizes(vectors)
            }
            _ => Err(blame(
                args.data.display(),
                format!("it has shape {}, and {operator} gives {rows} measurements", Shape(data.to_vec())),
            )),
        }
    }

    /// Refuses a problem whose vectors of `kind` cannot fit on `team`. It does not communicate.
    pub fn require_memory(&self, args: &Args, kind: Kind, team: &dyn Team) -> Result<(), Failure> {
        let is_transform = args.transform.is_some();
        let footprint = Footprint {
            rows: if args.matrix.is_none() { self.rows / team.size() } else { self.rows },
            columns: self.columns() / team.size(),
            entry: if args.is_real() && kind.is_complex() { kind.size() / 2 } else { kind.size() },
            // Several vectors take turns at one work array.
            is_transform: is_transform && self.coupled() == 1,
        };
        let what = format!("a problem of {} unknowns", self.columns());
        let fits = team.require_memory(footprint.bytes().saturating_mul(self.coupled() as u64), &what);
        fits.map_err(|failure| if is_transform { failure } else { blame(args.operator_name(), failure) })
    }

    pub fn columns(&self) -> usize {
        self.grid.iter().product()
    }

    /// The vectors that share a support.
    pub fn coupled(&self) -> usize {
        if self.is_each { 1 } else { self.vectors }
    }

    /// The shape of x in a file. Several vectors are on a last axis.
    pub fn of_x(&self) -> Vec<usize> {
        match self.vectors {
            vectors if self.is_each => [&self.grid[..], &[vectors]].concat(),
            1 => self.grid.clone(),
            vectors => vec![self.columns(), vectors],
        }
    }

    pub fn of_dual(&self) -> Vec<usize> {
        if self.vectors == 1 && !self.is_each { vec![self.rows] } else { vec![self.rows, self.vectors] }
    }

    /// The vectors in `array`, one after another, if each has `len` entries. `what` says what those are.
    pub fn unstack<T: Scalar>(&self, array: Array, len: usize, what: &str) -> Result<Vec<T>, Failure> {
        let entries = flatten(array, Order::C, len * self.vectors, what)?;
        transposed(entries, len, self.vectors)
    }
}

/// The transpose of a matrix, both in C order.
pub fn transposed<T: Scalar>(entries: Vec<T>, rows: usize, columns: usize) -> Result<Vec<T>, Failure> {
    Ok(Array::new(entries, &[rows, columns], Order::C).into_order(Order::Fortran)?.into_vec()?)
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
    pub fn read(args: &Args, sparsifiers: &[Data]) -> Result<Self, Failure> {
        let data = io::read_dense(&args.data)?;
        pass_on_remark(&data);
        // With --each, a NaN fails its own column alone, and a weight of 0 may leave it out.
        if !args.each && args.terms.data_weights.is_none() {
            data.check_finite()?;
        }
        let (source, rows, grid) = match (&args.matrix, args.transform, &args.samples, &args.shape) {
            (Some(path), ..) => {
                let matrix = read_matrix(path)?;
                let [rows, columns] = matrix_shape(matrix.name(), matrix.shape())?;
                (Source::Matrix(matrix), rows, grid_of_columns(args, columns)?)
            }
            (None, Some(transform), Some(path), Some(Shape(grid))) => {
                let mut samples = io::read_indices(path, grid, args.one_based)?;
                samples.iter_mut().for_each(|sample| *sample = transform.row_of(*sample, grid));
                let rows = samples.len();
                (Source::Transform(transform, samples), rows, grid.clone())
            }
            _ => {
                let (source, grid) = read_blur(args, data.shape())?;
                (source, grid.iter().product(), grid)
            }
        };
        let sizes = Sizes::new(args, rows, grid, data.shape())?;
        let operator = match &source {
            Source::Matrix(matrix) => Some(matrix.kind()),
            Source::Kernel(kernel, _) => Some(kernel.kind()),
            _ => None,
        };
        let kind =
            common_kind(args, [data.kind()].into_iter().chain(operator).chain(sparsifiers.iter().map(Data::kind)));
        Ok(Self { source, data, sizes, kind })
    }
}

/// A kernel or the identity, and the grid of an x that has the `shape` of the data.
pub fn read_blur(args: &Args, shape: &[usize]) -> Result<(Source, Vec<usize>), Failure> {
    let grid = match (&args.shape, shape) {
        _ if shape.contains(&0) => return Err(blame(args.data.display(), "it is empty")),
        (Some(Shape(grid)), _) => grid.clone(),
        (None, []) => vec![1],
        (None, [one @ .., _]) if args.each && !one.is_empty() => one.to_vec(),
        (None, shape) => shape.to_vec(),
    };
    Ok((args.kernel.as_deref().map_or(Ok(Source::Identity), |path| read_kernel(path, &grid))?, grid))
}

/// A kernel for `grid`. Files differ in how they store axes of size 1, so the long axes go together if there are equally many.
fn read_kernel(path: &Path, grid: &[usize]) -> Result<Source, Failure> {
    let kernel = read_array(path)?;
    let long = |shape: &[usize]| Vec::from_iter(shape.iter().copied().filter(|&len| len != 1));
    let mut widths = long(kernel.shape()).into_iter();
    let widths = if kernel.len() == 1 || widths.len() == long(grid).len() {
        grid.iter().map(|&len| if len == 1 { 1 } else { widths.next().unwrap_or(1) }).collect()
    } else if kernel.shape().len() == grid.len() {
        kernel.shape().to_vec()
    } else {
        let [own, grid] = [kernel.shape(), grid].map(|shape| Shape(shape.to_vec()));
        return Err(blame(kernel.name(), format!("it has shape {own}, and needs as many axes as x of {grid}")));
    };
    Ok(Source::Kernel(kernel, widths))
}

/// The type to compute in, from those of the files.
pub fn common_kind(args: &Args, files: impl IntoIterator<Item = Kind>) -> Kind {
    let kind = Kind::common(files);
    if matches!(args.transform, Some(Transform::Fft | Transform::Ifft | Transform::CenteredFft)) {
        Kind::common([kind, Kind::C32])
    } else {
        kind
    }
}

/// The grid of x under a matrix.
pub fn grid_of_columns(args: &Args, columns: usize) -> Result<Vec<usize>, Failure> {
    match args.shape.clone().unwrap_or(Shape(vec![columns])) {
        grid if grid.len() == columns => Ok(grid.0),
        grid => Err(blame(
            args.operator_name(),
            format!("it has {columns} columns, and --shape {grid} has {} points", grid.len()),
        )),
    }
}

pub fn blame(file: impl Display, cause: impl Display) -> Failure {
    io::Error::new(file, cause).into()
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
pub fn matrix_shape(name: &str, shape: &[usize]) -> Result<[usize; 2], Failure> {
    match *shape {
        [columns] if columns > 0 => Ok([1, columns]),
        [rows, columns, ref rest @ ..] if rows > 0 && columns > 0 && rest.iter().all(|&size| size == 1) => {
            Ok([rows, columns])
        }
        _ => Err(blame(name, format!("it has shape {}, which is no matrix", Shape(shape.to_vec())))),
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
    require_len(array.name(), array.len(), len, what)?;
    Ok(array.into_order(order)?.into_vec()?)
}

pub fn require_len(name: impl Display, found: usize, len: usize, what: &str) -> Result<(), Failure> {
    if found == len {
        Ok(())
    } else {
        Err(blame(name, format!("it has {found} entries, and the problem has {len} {what}")))
    }
}

/// Each unknown's group, renumbered from 0 in ascending order of the file's numbers.
pub fn read_groups(path: &Path, sizes: &Sizes) -> Result<Vec<usize>, Failure> {
    let labels: Vec<f64> = flatten(read_array(path)?, Order::C, sizes.columns(), "unknowns")?;
    if let Some(place) = labels.iter().position(|label| label.fract() != 0.0) {
        return Err(blame(path.display(), format!("entry {place} is {}, which is no group number", labels[place])));
    }
    let mut distinct = labels.clone();
    distinct.sort_unstable_by(f64::total_cmp);
    distinct.dedup();
    let groups: Vec<usize> = labels.iter().map(|label| distinct.partition_point(|other| other < label)).collect();
    Ok(groups.repeat(sizes.coupled()))
}

/// Refuses, with the file's name, a weight that the library would refuse. `places` are theirs in the file.
pub fn check_weights(path: &Path, weights: &[f64], places: impl Iterator<Item = usize>) -> Result<(), Failure> {
    match weights.iter().zip(places).find(|&(&weight, _)| weight != 0.0 && !(1e-40..=1e40).contains(&weight)) {
        Some((weight, place)) => {
            let rule = if *weight < 0.0 { "none may be negative" } else { "each must be 0, or between 1e-40 and 1e40" };
            Err(blame(path.display(), format!("weight {place} is {weight:?}, and {rule}")))
        }
        None => Ok(()),
    }
}
