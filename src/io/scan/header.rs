//! The few facts that reconstruction needs from a raw file's header. None of them is about the patient.

use super::ramps::Trapezoid;

pub struct Header {
    pub encodings: Vec<EncodingSection>,
    /// The noise in a noise readout, as a share of the variance that the receiver's pass band has.
    pub noise_bandwidth: Option<f64>,
    /// In seconds.
    pub repetition_time: Option<f64>,
}

impl Header {
    /// A section that is missing leaves every part out.
    pub fn encoding(&self, index: usize) -> EncodingSection {
        self.encodings.get(index).cloned().unwrap_or_default()
    }
}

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
#[derive(Clone, Copy, Default)]
pub enum CalibrationMode {
    /// The imaging scan, whether in every frame or spread over them.
    Embedded,
    Separate,
    #[default]
    Unstated,
}

/// Readouts this many times as long as the encoded matrix are oversampled. Shorter ones have a few spare samples.
const LEAST_OVERSAMPLING: f64 = 1.2;

/// What ISMRMRD has in one `<encoding>` section. Writers leave out any part of it.
#[derive(Clone, Default)]
pub struct EncodingSection {
    pub encoded: Option<EncodingSpace>,
    pub recon: Option<EncodingSpace>,
    /// For the two phase-encoding axes.
    pub limits: [Option<CounterLimits>; 2],
    /// In lower case, such as `radial`. A Cartesian scan has none.
    pub trajectory: Option<String>,
    pub calibration: CalibrationMode,
    /// The readout gradient, if its ramps are sampled.
    pub trapezoid: Option<Trapezoid>,
    /// How many slices are excited at once, if several are.
    pub multiband: Option<usize>,
}

impl EncodingSection {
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

    /// Radial scans may state the number of spokes as the encoded y. Gives that axis the readout's resolution then.
    pub fn admit_spokes_as_matrix(&mut self, spokes: usize) -> Option<String> {
        let is_radial = matches!(self.trajectory.as_deref(), Some("radial" | "goldenangle"));
        let encoded = self.encoded.as_mut().filter(|encoded| is_radial && encoded.matrix[1] == spokes)?;
        let [width, height, _] = encoded.field_of_view;
        let aspect = height.zip(width).map_or(1.0, |(height, width)| height / width).clamp(0.125, 8.0);
        let size =
            Some((encoded.matrix[0] as f64 * aspect).round().max(1.0) as usize).filter(|&size| size != spokes)?;
        encoded.matrix[1] = size;
        Some(format!("took the header's encoded y of {spokes} for the number of spokes, and not for a size"))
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
