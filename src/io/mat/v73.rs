//! Version 7.3: HDF5, with the axes reversed and MATLAB's class in an attribute.

use std::path::Path;

use hdf5_reader::Dataset;
use hdf5_reader::group::Group;

use crate::io::Data;
use crate::io::array::Values;
use crate::io::error::{Result, bail};
use crate::io::hdf5::{self, Hdf5, Member};
use crate::io::indices::whole_numbers;
use crate::io::kind::Kind;
use crate::io::layout::{self, Order};
use crate::io::sparse::Entries;
use crate::io::variables::Listing;

const CLASS: &str = "MATLAB_class";
/// On the group of a sparse matrix, the number of rows.
const SPARSE: &str = "MATLAB_sparse";

pub fn read(path: &Path, wanted: Option<&str>) -> Result<Data> {
    Hdf5::with(path, |file| {
        let mut listing = Listing::default();
        file.walk('.', &mut |name, member| {
            let (listed, is_structure) = match member {
                // `#refs#` and `#subsystem#` hold the insides of cells and objects.
                _ if name.starts_with('#') => return Ok(false),
                Member::Dataset(dataset) => (dense_shape(dataset), false),
                Member::Unreadable(what) => (Err(what), false),
                Member::Group(group) if group.attribute(SPARSE).is_ok() => (Ok(sparse_shape(group)?.to_vec()), false),
                Member::Group(_) => (Err("a structure, whose fields are read as NAME.FIELD".into()), true),
            };
            listing.add(name, listed)?;
            Ok(is_structure && wanted.is_none_or(|wanted| wanted.starts_with(name)))
        })?;
        let name = listing.choose(wanted)?;
        match file.group(name, '.') {
            Ok(group) => sparse(file, &group),
            Err(_) => dense(file, &file.dataset(name, '.')?),
        }
    })
}

fn class(dataset: &Dataset) -> String {
    dataset.attribute(CLASS).and_then(|class| class.read_string()).unwrap_or_default()
}

fn dense_shape(dataset: &Dataset) -> Result<Vec<usize>, String> {
    let class = class(dataset);
    let numeric = ["", "double", "single", "logical"].contains(&class.as_str())
        || class.trim_start_matches('u').starts_with("int");
    match class.as_str() {
        "char" => Err("text".into()),
        "cell" => Err("a cell array".into()),
        _ if numeric && hdf5::stored(dataset).is_ok() => Ok(hdf5::shape(dataset).into_iter().rev().collect()),
        _ => Err("an object".into()),
    }
}

fn dense(file: &Hdf5, dataset: &Dataset) -> Result<Data> {
    let array = file.array(dataset)?;
    if dataset.attribute("MATLAB_empty").is_ok() {
        // An empty array stores its sizes in place of its elements.
        let shape: Vec<usize> = whole_numbers(array.values)?.into_iter().map(|size| size as usize).collect();
        if layout::count(&shape)? != 0 {
            bail!("it is damaged: an array that is marked empty is not");
        }
        return Ok(Data::Dense(Values::zeroed(Kind::F64, 0)?.shaped(shape, Order::Fortran)));
    }
    let values = if class(dataset) == "logical" { array.values.into_kind(Kind::Bool)? } else { array.values };
    Ok(Data::Dense(values.shaped(array.shape.into_iter().rev().collect(), Order::Fortran)))
}

fn sparse_shape(group: &Group) -> Result<[usize; 2]> {
    let starts = group.dataset("jc")?.num_elements()? as usize;
    Ok([group.attribute(SPARSE)?.read_as_f64()? as usize, starts.saturating_sub(1)])
}

fn sparse(file: &Hdf5, group: &Group) -> Result<Data> {
    let part = |name: &str| -> Result<Values> { Ok(file.array(&group.dataset(name)?)?.values) };
    let starts = whole_numbers(part("jc")?)?;
    // A matrix of zeros has no other parts.
    let (rows, mut values) = match starts.last() {
        Some(0) => (Vec::new(), Values::zeroed(Kind::F64, 0)?),
        _ => (whole_numbers(part("ir")?)?, part("data")?),
    };
    if group.attribute(CLASS).and_then(|class| class.read_string()).is_ok_and(|class| class == "logical") {
        values = values.into_kind(Kind::Bool)?;
    }
    let entries = Entries::from_compressed(sparse_shape(group)?, 1, &starts, &rows, &values)?;
    Ok(Data::Sparse(entries.assemble(&file.source)?))
}
