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

/// One `<encoding>` section. Writers leave out any part of it.
pub struct EncodingSection {
    pub encoded: Option<EncodingSpace>,
    pub recon: Option<EncodingSpace>,
    /// For the two phase-encoding axes.
    pub limits: [Option<CounterLimits>; 2],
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
            separate_calibration: matches!(element(xml, &["calibrationMode"]), Some("separate" | "external")),
        })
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
