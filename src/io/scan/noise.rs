//! Noise readouts.

use num_complex::Complex32;
use pursuit_operators::memory;

use super::bart_array;
use super::measurement::Measurement;
use super::readouts::{Readout, Table, flag};
use crate::io::array::Array;
use crate::io::error::{Result, bail};

/// How k-space was measured, which sets the order of its coils and the level of their noise.
#[derive(Debug, Clone)]
pub struct Receiver {
    coils: usize,
    names: Vec<String>,
    dwell_time: Option<f64>,
    /// The variance that averaging has left, as a share of one readout's.
    pub variance: f64,
}

impl Receiver {
    pub fn of(table: &dyn Table, readout: &Readout) -> Result<Self> {
        let mut names = table.coil_names(readout)?;
        if names.iter().enumerate().any(|(at, name)| names[..at].contains(name)) {
            names.clear();
        }
        Ok(Self { coils: readout.channels, names, dwell_time: readout.dwell_time, variance: 1.0 })
    }

    /// Which of `other`'s channels each coil is. Without names, they are taken to be in the same order.
    fn channels_in(&self, other: &Self) -> Option<Vec<usize>> {
        if self.names.is_empty() || other.names.is_empty() {
            return (self.coils == other.coils).then(|| (0..self.coils).collect());
        }
        self.names.iter().map(|name| other.names.iter().position(|own| own == name)).collect()
    }
}

/// The noise of a measurement or else of the latest `earlier` one that has some, with a note in that case.
pub fn find<'a>(
    own: &Measurement<'_>,
    earlier: impl Iterator<Item = Measurement<'a>>,
    receiver: Option<&Receiver>,
) -> Result<Option<(Array, Option<String>)>> {
    let mut outcome = gather(own, receiver).map(|noise| noise.map(|noise| (noise, None)));
    if matches!(outcome, Ok(Some(_))) {
        return outcome;
    }
    for other in earlier {
        match gather(&other, receiver) {
            Ok(Some(noise)) => return Ok(Some((noise, Some(format!("took the noise readouts from {}", other.name))))),
            Err(cause) if outcome.is_ok() => outcome = Err(cause),
            _ => {}
        }
    }
    outcome
}

/// The samples of the noise readouts, as the `receiver` would have measured them.
fn gather(measurement: &Measurement<'_>, receiver: Option<&Receiver>) -> Result<Option<Array>> {
    let table = &*measurement.table;
    let all = measurement.readouts.iter().filter(|readout| readout.is(flag::NOISE));
    let likeliest =
        all.clone().max_by_key(|readout| (receiver.is_some_and(|it| it.coils == readout.channels), readout.channels));
    let Some(own) = likeliest.map(|readout| Receiver::of(table, readout)).transpose()? else { return Ok(None) };
    let receiver = receiver.unwrap_or(&own);
    let Some(channels) = receiver.channels_in(&own) else { bail!("they are from other coils than the images") };
    let readouts = all.filter(|readout| readout.channels == own.coils);
    let total: usize = readouts.clone().map(|readout| readout.kept.len()).sum();
    if total as u64 * own.coils as u64 > table.source().len() / 4 {
        bail!("they claim more samples than the file has room for");
    }
    // The receiver's filter takes some noise off the readout's edges, which hold no image.
    let variance = receiver.variance / measurement.header.noise_bandwidth.unwrap_or(1.0);
    let (mut noise, mut start): (Vec<Complex32>, _) = (memory::zeroed(total * receiver.coils, "its noise")?, 0);
    for readout in readouts {
        // The variance of a sample is inversely proportional to its dwell time.
        let ratio = readout.dwell_time.zip(receiver.dwell_time).map_or(1.0, |(own, wanted)| own / wanted);
        let (scale, samples) = ((ratio * variance).sqrt() as f32, table.samples(readout)?);
        for (coil, channel) in channels.iter().enumerate() {
            let values = &samples[channel * readout.samples..][readout.kept.clone()];
            noise[coil * total + start..].iter_mut().zip(values).for_each(|(place, value)| *place = value * scale);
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
