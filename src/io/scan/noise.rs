//! ISMRMRD's noise readouts.

use num_complex::Complex32;
use pursuit_operators::memory;

use super::bart_array;
use super::readouts::{Readout, Table};
use crate::io::array::Array;
use crate::io::error::{Result, bail};
use crate::io::hdf5::Hdf5;

/// How the k-space was measured, which sets the level of its noise.
#[derive(Clone, Copy)]
pub struct Receiver {
    pub coils: usize,
    pub dwell_time: Option<f64>,
    /// The variance that averaging has left, as a share of one readout's.
    pub variance: f64,
}

/// The samples of the noise readouts among `readouts` that have the receiver's coils, at the receiver's level.
pub fn gather(file: &Hdf5, table: &Table, readouts: &[Readout], receiver: Receiver) -> Result<Option<Array>> {
    let readouts = readouts.iter().filter(|readout| readout.is_noise() && readout.channels == receiver.coils);
    let total: usize = readouts.clone().map(|readout| readout.kept.len()).sum();
    if total as u64 * receiver.coils as u64 > file.source.len() / 4 {
        bail!("they claim more samples than the file has room for");
    }
    let (mut noise, mut start): (Vec<Complex32>, _) = (memory::zeroed(total * receiver.coils, "its noise")?, 0);
    for readout in readouts {
        // The variance of a sample is inversely proportional to its dwell time.
        let ratio = readout.dwell_time.zip(receiver.dwell_time).map_or(1.0, |(own, wanted)| own / wanted);
        let scale = (ratio * receiver.variance).sqrt() as f32;
        for (coil, values) in table.samples(readout)?.chunks_exact(readout.samples).enumerate() {
            let places = noise[coil * total + start..].iter_mut();
            places.zip(&values[readout.kept.clone()]).for_each(|(place, value)| *place = value * scale);
        }
        start += readout.kept.len();
    }
    if noise.iter().any(|value| !value.is_finite()) {
        bail!("they have a NaN or an infinity in them");
    }
    // Simulators write noise readouts of zeros, which describe no receiver.
    let is_measured = noise.iter().any(|&value| value != Complex32::ZERO);
    Ok(is_measured.then(|| bart_array(noise, vec![total, 1, 1, receiver.coils])))
}
