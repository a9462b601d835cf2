//! The few facts that reconstruction needs from ISMRMRD's XML header.

use hdf5_reader::{Dataset, Datatype, StringSize};

use crate::io::error::Result;

/// A matrix size and, where it is given, the field of view in millimetres.
#[derive(Clone, Copy)]
pub struct Space {
    pub matrix: [usize; 3],
    pub field_of_view: [Option<f64>; 3],
}

/// The range of a phase-encoding counter, and its value at the centre of k-space.
#[derive(Clone, Copy)]
pub struct Limits {
    pub minimum: i64,
    pub maximum: i64,
    pub centre: i64,
}

/// One `<encoding>` section. Writers leave out any part of it.
pub struct Encoding {
    pub encoded: Option<Space>,
    pub recon: Option<Space>,
    /// For the two phase-encoding axes.
    pub limits: [Option<Limits>; 2],
    /// In lower case, such as `cartesian` or `radial`.
    pub trajectory: String,
    /// Whether the calibration lines come from a scan of their own.
    pub separate_calibration: bool,
}

/// The text of the header, which need not be valid in the encoding that it declares.
pub fn text(dataset: &Dataset) -> Result<String> {
    let mut bytes = dataset.read_raw_bytes()?;
    if matches!(dataset.dtype(), Datatype::VarLen { .. } | Datatype::String { size: StringSize::Variable, .. }) {
        bytes.truncate(dataset.vlen_reference_size());
        bytes = dataset.resolve_vlen_reference_bytes(&bytes, 1)?;
    }
    let text = String::from_utf8_lossy(&bytes);
    let mut pieces = text.split("<!--");
    let first = pieces.next().unwrap_or_default().to_owned();
    Ok(pieces.fold(first, |kept, piece| kept + piece.split_once("-->").map_or("", |(_, after)| after)))
}

/// The content of each element called `name`, whatever its namespace. The schema nests no name in itself.
fn elements<'a>(xml: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let (mut at, mut content) = (0, None);
    xml.split('<').filter_map(move |piece| {
        let start = at;
        at += piece.len() + 1;
        let (tag, _) = piece.split_once('>').filter(|(tag, _)| start > 0 && !tag.ends_with('/'))?;
        tag.split_whitespace().next()?.rsplit(['/', ':']).next().filter(|found| *found == name)?;
        if tag.starts_with('/') {
            return content.take().map(|from| xml[from..start - 1].trim());
        }
        content = Some(start + tag.len() + 1);
        None
    })
}

fn element<'a>(xml: &'a str, path: &[&'a str]) -> Option<&'a str> {
    path.iter().try_fold(xml, |xml, name| elements(xml, name).next())
}

impl Encoding {
    pub fn parse(xml: &str, index: usize) -> Self {
        let xml = elements(xml, "encoding").nth(index).unwrap_or_default();
        // The schema's sizes and counters are 16-bit.
        let count = |path: &[&str]| element(xml, path)?.parse::<u16>().ok();
        let space = |name: &str| {
            let size = |axis: &str| count(&[name, "matrixSize", axis]).filter(|&size| size > 0).map(usize::from);
            let length = |axis: &str| element(xml, &[name, "fieldOfView_mm", axis])?.parse::<f64>().ok();
            let field_of_view = ["x", "y", "z"].map(|axis| length(axis).filter(|mm| mm.is_normal() && *mm > 0.0));
            Some(Space { matrix: [size("x")?, size("y")?, size("z").unwrap_or(1)], field_of_view })
        };
        let limits = |counter: &str| {
            let value = |name: &str| count(&["encodingLimits", counter, name]).map(i64::from);
            // A centre of 0 is a field that was never filled in.
            let centre = value("center").filter(|&centre| centre > 0)?;
            Some(Limits { minimum: value("minimum").unwrap_or(0), maximum: value("maximum")?, centre })
        };
        Self {
            encoded: space("encodedSpace"),
            recon: space("reconSpace"),
            limits: ["kspace_encoding_step_1", "kspace_encoding_step_2"].map(limits),
            trajectory: element(xml, &["trajectory"]).unwrap_or("cartesian").to_ascii_lowercase(),
            separate_calibration: matches!(element(xml, &["calibrationMode"]), Some("separate" | "external")),
        }
    }

    /// The grid on one axis whose voxels have the recon matrix's size, if the header has a recon matrix.
    ///
    /// Its field of view is the encoded one, so cropping or padding the image then gives the recon matrix.
    pub fn grid_for_recon(&self, axis: usize) -> Option<usize> {
        let (encoded, recon) = (self.encoded?, self.recon?);
        let (size, wanted) = (encoded.matrix[axis], recon.matrix[axis]);
        let ratio = encoded.field_of_view[axis].zip(recon.field_of_view[axis]).map(|(encoded, recon)| encoded / recon);
        Some(match ratio.filter(|ratio| (0.125..=8.0).contains(ratio)) {
            _ if size == 1 => 1,
            // Writers often state one field of view for both, although the readout is oversampled.
            Some(ratio) if ratio == 1.0 && wanted < size => size,
            Some(ratio) => match (wanted as f64 * ratio).round() as usize {
                grid if grid.abs_diff(size) <= 1 => size,
                grid => grid.max(1),
            },
            None => size.max(wanted),
        })
    }
}
