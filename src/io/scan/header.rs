//! The few facts that reconstruction needs from ISMRMRD's XML header.

use hdf5_reader::{Dataset, Datatype, StringSize};
use roxmltree::{Document, Node};

use crate::io::error::{Result, bail, cause};

/// A matrix size and, where it is given, the field of view in millimetres.
#[derive(Clone, Copy)]
pub struct EncodingSpace {
    pub matrix: [usize; 3],
    pub field_of_view: [Option<f64>; 3],
}

/// The range of a phase-encoding counter, and its value at the centre of k-space.
#[derive(Clone, Copy)]
pub struct CounterLimits {
    pub minimum: i64,
    pub maximum: i64,
    pub centre: i64,
}

/// Where the header says that the calibration lines come from.
#[derive(Clone, Copy)]
pub enum CalibrationMode {
    /// The imaging scan, whether in every frame or spread over them.
    Embedded,
    Separate,
    Unstated,
}

/// Readouts this many times as long as the encoded matrix are oversampled. Shorter ones have a few spare samples.
const LEAST_OVERSAMPLING: f64 = 1.2;

/// One `<encoding>` section. Writers leave out any part of it.
#[derive(Clone)]
pub struct EncodingSection {
    pub encoded: Option<EncodingSpace>,
    pub recon: Option<EncodingSpace>,
    /// For the two phase-encoding axes.
    pub limits: [Option<CounterLimits>; 2],
    /// In lower case, such as `cartesian` or `radial`.
    pub trajectory: String,
    pub calibration: CalibrationMode,
}

/// The text of the header, which need not be valid in the encoding that it declares.
pub fn text(dataset: &Dataset) -> Result<String> {
    let mut bytes = dataset.read_raw_bytes()?;
    if matches!(dataset.dtype(), Datatype::VarLen { .. } | Datatype::String { size: StringSize::Variable, .. }) {
        bytes.truncate(dataset.vlen_reference_size());
        bytes = dataset.resolve_vlen_reference_bytes(&bytes, 1)?;
    }
    // Only numbers and keywords are read, so what careless writers leave unescaped in names may go.
    Ok(String::from_utf8_lossy(&bytes).replace(|letter: char| letter.is_control() || letter == '&', " "))
}

/// The text at the end of `path`, whatever the namespaces.
fn element<'a>(within: Option<Node<'a, '_>>, path: &[&str]) -> Option<&'a str> {
    let found = path.iter().try_fold(within?, |node, &name| node.descendants().find(|node| node.has_tag_name(name)));
    found?.children().filter(Node::is_text).filter_map(|node| node.text()).map(str::trim).find(|text| !text.is_empty())
}

impl EncodingSection {
    /// The section of this `index`. An empty header has none, which leaves every part out.
    pub fn parse(xml: &str, index: usize) -> Result<Self> {
        let xml = Some(xml.trim()).filter(|xml| !xml.is_empty()).unwrap_or("<none/>");
        // The parser recurses, and the schema nests six deep.
        let nesting = |tag: &str| match tag.split_once('>') {
            _ if tag.starts_with('/') => -1,
            Some((tag, _)) => i32::from(!tag.starts_with(['!', '?']) && !tag.ends_with('/')),
            None => 0,
        };
        if xml
            .split('<')
            .try_fold(0, |depth, tag| Some((depth + nesting(tag)).max(0)).filter(|&depth| depth < 64))
            .is_none()
        {
            bail!("its XML header is nested too deeply");
        }
        let document = Document::parse(xml).map_err(|error| cause!("its XML header is malformed: {error}"))?;
        let xml = document.descendants().filter(|node| node.has_tag_name("encoding")).nth(index);
        // The schema's sizes and counters are 16-bit.
        let count = |path: &[&str]| element(xml, path)?.parse::<u16>().ok();
        let space = |name: &str| {
            let size = |axis: &str| count(&[name, "matrixSize", axis]).filter(|&size| size > 0).map(usize::from);
            let length = |axis: &str| element(xml, &[name, "fieldOfView_mm", axis])?.parse::<f64>().ok();
            let field_of_view = ["x", "y", "z"].map(|axis| length(axis).filter(|mm| mm.is_normal() && *mm > 0.0));
            Some(EncodingSpace { matrix: [size("x")?, size("y")?, size("z").unwrap_or(1)], field_of_view })
        };
        let limits = |counter: &str| {
            let value = |name: &str| count(&["encodingLimits", counter, name]).map(i64::from);
            // A centre of 0 is a field that was never filled in.
            let centre = value("center").filter(|&centre| centre > 0)?;
            Some(CounterLimits { minimum: value("minimum").unwrap_or(0), maximum: value("maximum")?, centre })
        };
        Ok(Self {
            encoded: space("encodedSpace"),
            recon: space("reconSpace"),
            limits: ["kspace_encoding_step_1", "kspace_encoding_step_2"].map(limits),
            trajectory: element(xml, &["trajectory"]).unwrap_or("cartesian").to_ascii_lowercase(),
            calibration: match element(xml, &["calibrationMode"]) {
                Some("separate" | "external") => CalibrationMode::Separate,
                Some("embedded" | "interleaved") => CalibrationMode::Embedded,
                _ => CalibrationMode::Unstated,
            },
        })
    }

    /// Writers often state one field of view for both spaces, although the readout is oversampled twice. That shows in
    /// a recon matrix that halves the readout alone. Doubles the encoded field of view then, and returns a note.
    pub fn admit_stated_oversampling(&mut self) -> Option<String> {
        let (encoded, recon) = (self.encoded.as_mut()?, self.recon?);
        let is_halved = |axis: usize| encoded.matrix[axis].abs_diff(2 * recon.matrix[axis]) <= 1;
        let view = encoded.field_of_view[0].filter(|&view| Some(view) == recon.field_of_view[0])?;
        let is_coarser = is_halved(1) && encoded.field_of_view[1] == recon.field_of_view[1];
        if !is_halved(0) || is_coarser {
            return None;
        }
        encoded.field_of_view[0] = Some(view * encoded.matrix[0] as f64 / recon.matrix[0] as f64);
        Some("took the readout to be oversampled twice, although the header gives one field of view".into())
    }

    /// For EPI, headers give the matrix without the readout's oversampling. Widens it to hold the frequencies from
    /// `low` to `high` then, and returns a note.
    pub fn admit_long_readouts(&mut self, (low, high): (i64, i64)) -> Option<String> {
        let encoded = self.encoded.as_mut()?;
        let (stated, size) = (encoded.matrix[0], 2 * (-low).max(high) as usize);
        if ((high - low) as f64) < LEAST_OVERSAMPLING * stated as f64 {
            return None;
        }
        // An asymmetric echo may stop a sample short of the grid's edge.
        let size = if (size + 2).is_multiple_of(stated) { size + 2 } else { size };
        let (recon, factor) = (*self.recon.get_or_insert(*encoded), size as f64 / stated as f64);
        if let Some(view) = &mut encoded.field_of_view[0] {
            let is_wide = recon.field_of_view[0].is_some_and(|recon| *view >= LEAST_OVERSAMPLING * recon);
            // The field of view may count the oversampling already.
            *view *= if is_wide && stated <= recon.matrix[0] { 1.0 } else { factor };
        }
        encoded.matrix[0] = size;
        Some(format!("took its readouts to be oversampled: they span {size} samples, and its matrix {stated}"))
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
            Some(ratio) => match (wanted as f64 * ratio).round() as usize {
                grid if grid.abs_diff(size) <= 1 => size,
                grid => grid.max(1),
            },
            None => size.max(wanted),
        })
    }
}
