//! The text before a Siemens measurement's readouts.

use std::collections::HashMap;

use crate::io::error::{Cause, Result};
use crate::io::scan::header::{CalibrationMode, CounterLimits, EncodingSection, EncodingSpace, Header};
use crate::io::scan::ramps::Trapezoid;
use crate::io::scan::readouts::Readout;

/// The share of white noise that Siemens' receiver filter passes.
const NOISE_BANDWIDTH: f64 = 0.793;

pub struct Protocol {
    /// The `key = value` lines of the sequence's settings.
    settings: HashMap<String, f64>,
    /// The buffers that are written as `<ParamLong."name"> { 1 2 }`.
    trees: Vec<String>,
    /// Whether this is the scanner's own measurement of the coils and their noise.
    pub is_adjustment: bool,
}

impl Protocol {
    /// `bytes` hold the header's length, the number of its buffers, and each one's name, length and text.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (mut rest, mut buffers) = (bytes.get(8..).ok_or_else(Cause::cut_short)?, HashMap::new());
        for _ in 0..super::number::<4>(bytes, 4) {
            let end = rest.iter().position(|&byte| byte == 0).filter(|end| end + 5 <= rest.len());
            let end = end.ok_or_else(Cause::cut_short)?;
            let split = rest[end + 5..].split_at_checked(super::number::<4>(rest, end + 1) as usize);
            let (text, after) = split.ok_or_else(Cause::cut_short)?;
            buffers.insert(&rest[..end], text);
            rest = after;
        }
        let text = |name: &str| buffers.get(name.as_bytes()).map(|text| String::from_utf8_lossy(text).into_owned());
        let setting = |line: &str| {
            let (key, value) = line.split_once('=')?;
            Some((key.trim().to_owned(), number(value.split_whitespace().next()?)?))
        };
        let lines = text("MeasYaps").unwrap_or_default();
        Ok(Self {
            settings: lines.lines().filter_map(setting).collect(),
            trees: ["Meas", "Config", "Dicom"].into_iter().filter_map(text).collect(),
            is_adjustment: lines.lines().any(|line| line.starts_with("tProtocolName") && line.contains("CoilSens")),
        })
    }

    fn positive(&self, key: &str) -> Option<f64> {
        self.settings.get(key).copied().filter(|&value| value > 0.0)
    }

    /// The first value of a parameter, from the first place that gives it one.
    fn parameter(&self, name: &str) -> Option<f64> {
        let mark = format!(".\"{name}\">");
        let value = |after: &str| {
            let body = after.trim_start().strip_prefix('{')?.split(['{', '}']).next()?;
            // An attribute, such as `<Precision> 6`, has one word.
            let mut words = body.split_whitespace();
            loop {
                match words.next()? {
                    word if word.starts_with('<') => words.next()?,
                    word => return number(word),
                };
            }
        };
        self.trees.iter().flat_map(|tree| tree.split(&mark).skip(1)).find_map(value)
    }

    /// The microseconds between the samples of an echo.
    pub fn dwell_time(&self, echo: usize) -> Option<f64> {
        let of = |echo: usize| self.positive(&format!("sRXSPEC.alDwellTime[{echo}]"));
        of(echo).or_else(|| of(0)).map(|nanoseconds| 1e-3 * nanoseconds)
    }

    pub fn is_volume(&self) -> bool {
        self.positive("sKSpace.ucDimension") == Some(4.0)
    }

    /// `first` is the first readout of the images.
    pub fn header(&self, first: Option<&Readout>) -> Header {
        let trapezoid = self.trapezoid();
        let (encoded, recon) =
            self.spaces(first.filter(|_| trapezoid.is_some()).map(|readout| readout.samples)).unzip();
        let limits = |counter: usize| {
            let centre = Some(first?.centre_steps[counter]).filter(|&centre| centre > 0)?;
            Some(CounterLimits { minimum: 0, maximum: encoded?.matrix[counter + 1] as i64 - 1, centre })
        };
        let code = |key: &str| self.positive(key).map(|code| code as usize);
        let encoding = EncodingSection {
            encoded,
            recon,
            limits: [0, 1].map(limits),
            trajectory: match code("sKSpace.ucTrajectory") {
                None | Some(1) => None,
                Some(2) => Some("radial".into()),
                Some(4) => Some("spiral".into()),
                Some(_) => Some("propeller or another kind".into()),
            },
            calibration: match code("sPat.ucRefScanMode") {
                Some(2) => CalibrationMode::Embedded,
                Some(4) => CalibrationMode::Separate,
                _ => CalibrationMode::Unstated,
            },
            trapezoid,
            multiband: code("sSliceAcceleration.lMultiBandFactor").filter(|&factor| factor > 1),
        };
        let repetition_time = self.positive("alTR[0]").map(|microseconds| 1e-6 * microseconds);
        Header { encodings: vec![encoding], noise_bandwidth: Some(NOISE_BANDWIDTH), repetition_time }
    }

    /// The encoded space and the image's. A readout with sampled ramps has as many points as it has `samples`.
    fn spaces(&self, samples: Option<usize>) -> Option<(EncodingSpace, EncodingSpace)> {
        let size = |key: &str| self.positive(&format!("sKSpace.{key}"));
        let length = |key: &str| self.positive(&format!("sSliceArray.asSlice[0].{key}"));
        let (base, view) =
            (size("lBaseResolution")?, [length("dReadoutFOV")?, length("dPhaseFOV")?, length("dThickness")?]);
        let depth = |key: &str| size(key).filter(|_| self.is_volume()).unwrap_or(1.0);
        let spare =
            |name: &str, key: &str| 1.0 + self.parameter(name).or_else(|| size(key)).unwrap_or(0.0).clamp(0.0, 7.0);
        let oversampling = [
            samples
                .map(|samples| samples as f64 / base)
                .or(self.parameter("flReadoutOSFactor"))
                .unwrap_or(2.0)
                .clamp(1.0, 8.0),
            spare("flPhaseOS", "dPhaseOversamplingForDialog"),
            if self.is_volume() { spare("flSliceOS", "dSliceOversamplingForDialog") } else { 1.0 },
        ];
        let space = |matrix: [f64; 3], view: [f64; 3]| EncodingSpace {
            matrix: matrix.map(|size| usize::from(size.round() as u16).max(1)),
            field_of_view: view.map(Some),
        };
        let encoded = [base * oversampling[0], size("lPhaseEncodingLines")?, depth("lPartitions")];
        Some((
            space(encoded, [0, 1, 2].map(|axis| view[axis] * oversampling[axis])),
            space([base, base * view[1] / view[0], depth("lImagesPerSlab")], view),
        ))
    }

    fn trapezoid(&self) -> Option<Trapezoid> {
        let time = |name: &str| self.parameter(&format!("alRegrid{name}Time"));
        let is_sinusoidal = match self.parameter("alRegridMode")? as usize {
            2 => false,
            4 => true,
            _ => return None,
        };
        let lobe = [time("Rampup")?, time("Flattop")?, time("Rampdown")?];
        let trapezoid =
            Trapezoid::new(lobe, time("DelaySamples").unwrap_or(0.0), self.parameter("aflRegridADCDuration"));
        trapezoid.map(|trapezoid| trapezoid.sinusoidal(is_sinusoidal))
    }
}

fn number(word: &str) -> Option<f64> {
    match word.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok().map(f64::from),
        None => word.parse().ok().filter(|value: &f64| value.is_finite()),
    }
}
