//! ISMRMRD's XML header.

use hdf5_reader::{Dataset, Datatype, StringSize};
use roxmltree::{Document, Node};

use crate::io::error::{Result, bail, cause};
use crate::io::scan::header::{CalibrationMode, CounterLimits, EncodingSection, EncodingSpace, Header};
use crate::io::scan::ramps::Trapezoid;

/// The header, and its names for the channels. An empty one leaves every part out.
pub fn read(dataset: &Dataset) -> Result<(Header, Vec<String>)> {
    let text = text(dataset)?;
    let xml = Some(text.trim()).filter(|xml| !xml.is_empty()).unwrap_or("<none/>");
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
    let root = document.root();
    let all = |name: &'static str| root.descendants().filter(move |node| node.has_tag_name(name));
    let positive = |path: &[&str]| number(element(root, path)?).filter(|&value| value > 0.0);
    let multiband = parameter(root, "MultiBandFactor");
    let header = Header {
        encodings: all("encoding").map(|xml| encoding(xml, multiband)).collect(),
        noise_bandwidth: positive(&["relativeReceiverNoiseBandwidth"]),
        repetition_time: positive(&["sequenceParameters", "TR"]).map(|milliseconds| 1e-3 * milliseconds),
    };
    Ok((header, all("coilLabel").filter_map(|label| Some(element(label, &["coilName"])?.into())).collect()))
}

/// The text of the header, which need not be valid in the encoding that it declares.
fn text(dataset: &Dataset) -> Result<String> {
    let mut bytes = dataset.read_raw_bytes()?;
    if matches!(dataset.dtype(), Datatype::VarLen { .. } | Datatype::String { size: StringSize::Variable, .. }) {
        bytes.truncate(dataset.vlen_reference_size());
        bytes = dataset.resolve_vlen_reference_bytes(&bytes, 1)?;
    }
    // Only numbers and keywords are read, so what careless writers leave unescaped in names may go.
    Ok(String::from_utf8_lossy(&bytes).replace(|letter: char| letter.is_control() || letter == '&', " "))
}

/// The text at the end of `path`, whatever the namespaces.
fn element<'a>(within: Node<'a, '_>, path: &[&str]) -> Option<&'a str> {
    let found = path.iter().try_fold(within, |node, &name| node.descendants().find(|node| node.has_tag_name(name)));
    found?.children().filter(Node::is_text).filter_map(|node| node.text()).map(str::trim).find(|text| !text.is_empty())
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|value: &f64| value.is_finite())
}

/// The value of a user parameter.
fn parameter(within: Node<'_, '_>, name: &str) -> Option<f64> {
    let mut parameters = within.descendants().filter(|node| node.tag_name().name().starts_with("userParameter"));
    let found = parameters.find(|&node| !node.has_tag_name("userParameters") && element(node, &["name"]) == Some(name));
    number(element(found?, &["value"])?)
}

/// `multiband` is the factor that the header states outside the section.
fn encoding(xml: Node<'_, '_>, multiband: Option<f64>) -> EncodingSection {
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
    let time = |name: &str| parameter(xml, name);
    let trapezoid = || {
        let lobe = [time("rampUpTime")?, time("flatTopTime")?, time("rampDownTime")?];
        let duration = time("dwellTime").zip(time("numSamples")).map(|(dwell, samples)| dwell * samples);
        Trapezoid::new(lobe, time("acqDelayTime").unwrap_or(0.0), duration)
    };
    let multiband = element(xml, &["multiband_factor"]).and_then(number).or(multiband);
    EncodingSection {
        encoded: space("encodedSpace"),
        recon: space("reconSpace"),
        limits: ["kspace_encoding_step_1", "kspace_encoding_step_2"].map(limits),
        trajectory: element(xml, &["trajectory"]).map(str::to_ascii_lowercase).filter(|kind| kind != "cartesian"),
        calibration: match element(xml, &["calibrationMode"]) {
            Some("separate" | "external") => CalibrationMode::Separate,
            Some("embedded" | "interleaved") => CalibrationMode::Embedded,
            _ => CalibrationMode::Unstated,
        },
        trapezoid: trapezoid(),
        multiband: multiband.map(|factor| factor as usize).filter(|&factor| factor > 1),
    }
}
