//! What is settled once for a whole scan, from its strongest frame: its spokes, centre, virtual coils and noise.

use pursuit_operators::{Complex32, Scalar};

use super::axes::{Role, extent, long};
use super::mixing::Mixing;
use super::noise::{noise_covariance, noise_level, typical_variance};
use super::options::ReconOptions;
use super::samples::Samples;
use super::scan::{CheckedScan, rescaled};
use super::spokes::Spokes;
use super::tensor::Tensor;
use crate::Error;
use crate::mri::hermitian::Hermitian;
use crate::numeric::vector::require_finite;

/// A peak within this many samples of the centre counts as on it.
const NEAR: f64 = 3.0;
/// A peak further out is the echo if its power is this many times the mean, and this many times any near the centre.
const STANDS_OUT: [f64; 2] = [30.0, 4.0];
/// Noise whose variance differs between directions by less than the first factor is left as it is. An estimate holds some
/// signal too, which spreads it, and must differ by the second.
const EVEN: [f64; 2] = [3.0, 6.0];
/// How far a noise scan may be above the samples' own level. Coils that share their noise lower that.
const LOUDEST: f64 = 2.5;
/// The most samples that a covariance is taken over.
const MOST: usize = 1 << 14;

/// Sets a radial scan's `delays`, and widens its grid to hold the body. Returns the factor by which it was widened.
pub(super) fn correct_spokes(scan: &mut CheckedScan, frame: usize, options: &ReconOptions) -> Result<f64, Error> {
    require_finite(options.delays.as_ref().map_or(&[][..], |delays| delays), "the gradient delays")?;
    let Some(spokes) = Spokes::find(scan, frame) else {
        return match options.delays.filter(|delays| *delays != [0.0; 3]) {
            Some(_) => {
                Err(Error::Invalid(format!("gradient delays need spokes in a plane, and {} has none", scan.name)))
            }
            None => Ok(1.0),
        };
    };
    let [xx, yy, xy] = options.delays.unwrap_or_else(|| spokes.estimate_delays());
    scan.delays = Some(spokes.delayed_by([xx, yy, xy]));
    if options.delays.is_none() && [xx, yy, xy] != [0.0; 3] {
        scan.notes.push(format!("corrected the trajectory for gradient delays of {xx:.3}:{yy:.3}:{xy:.3} samples"));
    }
    // What is given on the image's grid says nothing of what lies outside it.
    let is_free = options.maps.is_none() && options.calibration.is_none() && options.field_map.is_none();
    let width = if is_free { spokes.width()? } else { 1.0 };
    if width > 1.0 {
        scan.widen(spokes.plane, width);
        scan.notes
            .push(format!("the body is wider than the field of view, so a grid {width} times as wide was solved"));
    }
    Ok(width)
}

/// Sets the scan's `shift` and `mixing`, and returns the standard deviation of its noise in its own unit.
pub(super) fn prepare(scan: &mut CheckedScan, frame: usize, options: &ReconOptions) -> Result<f64, Error> {
    let mut samples = scan.samples(frame)?;
    if let Some(peak) = echo(&samples, &scan.grid).filter(|_| scan.is_cartesian()) {
        let is_in_corner = peak.iter().zip(&scan.grid).all(|(k, &len)| k.abs() + NEAR >= (len / 2) as f64);
        scan.notes.push(match is_in_corner {
            true => "the k-space peaks in its corner, but is read as centred: it may lack an fftshift".into(),
            false => {
                let distance = peak.iter().map(|k| k * k).sum::<f64>().sqrt();
                format!("the echo is shifted {distance:.0} samples from the centre of k-space")
            }
        });
        if options.maps.is_none() {
            scan.shift = peak.map(|k| k as isize);
            samples = scan.samples(frame)?;
        }
    }
    let mut noise = noise_level(&samples, &scan.grid);
    if let Some(noise_scan) = &options.noise_scan {
        let covariance = covariance_of(noise_scan, scan)?;
        let Some(typical) = typical_variance(&covariance) else {
            return Err(Error::Invalid(format!("{} is 0 everywhere", noise_scan.describe("noise scan"))));
        };
        // The samples' own level errs high, so a noise scan above it has another gain or bandwidth.
        let is_too_loud = noise > 0.0 && typical.sqrt() > LOUDEST * noise;
        scan.notes
            .extend(is_too_loud.then(|| "the noise scan is louder than the k-space, so its level is not used".into()));
        (scan.mixing, noise) =
            (Mixing::whitening(&covariance, EVEN[0]), if is_too_loud { noise } else { typical.sqrt() });
        scan.notes.extend(scan.mixing.as_ref().map(|_| "whitened the coils' noise by the noise scan".into()));
    } else if let Some(covariance) = options.maps.is_none().then(|| noise_covariance(&samples, &scan.grid)).flatten() {
        // Given maps state the problem in full, and a guess at the noise must not change it.
        scan.mixing = Mixing::whitening(&covariance, EVEN[1]);
        scan.notes.extend(
            scan.mixing.as_ref().map(|_| "whitened the coils' noise, which is uneven at the edge of k-space".into()),
        );
    }
    if scan.needs_calibration() {
        if scan.mixing.is_some() {
            samples = scan.samples(frame)?;
        }
        let picks: Vec<usize> = (0..samples.count).step_by((samples.count / MOST) | 1).collect();
        if let Some(fewer) = Mixing::compression(Hermitian::covariance(&samples.coils(), &picks), noise * noise) {
            scan.notes.push(format!("compressed {} coils to {}", scan.coils, fewer.forward.rows()));
            scan.mixing = Some(fewer.after(scan.mixing.as_ref()));
        }
    }
    Ok(options.noise.map_or(noise, |noise| noise / scan.unit))
}

/// The frequency at which the samples peak, if that is clearly not the centre.
fn echo(samples: &Samples, grid: &[usize]) -> Option<[f64; 3]> {
    let mut powers = vec![0.0; samples.count];
    for coil in samples.coils() {
        powers.iter_mut().zip(coil).for_each(|(power, value)| *power += value.magnitude_squared());
    }
    let peak = (0..samples.count).max_by(|&a, &b| powers[a].total_cmp(&powers[b]))?;
    let strong = || (0..samples.count).filter(|&index| powers[index] * STANDS_OUT[1] > powers[peak]);
    let is_central = |index: usize| samples.frequency(index, grid).iter().all(|k| k.abs() <= NEAR);
    let mean = powers.iter().sum::<f64>() / samples.count as f64;
    // A spike of interference is one sample. An echo has neighbours.
    let frequency = samples.frequency(peak, grid);
    let is_beside =
        |index: usize| samples.frequency(index, grid).iter().zip(frequency).all(|(k, at)| (k - at).abs() <= 1.0);
    let has_neighbour =
        || (0..samples.count).any(|k| k != peak && STANDS_OUT[0] * powers[k] > powers[peak] && is_beside(k));
    let is_corner = frequency.iter().zip(grid).all(|(k, &len)| *k == -((len / 2) as f64));
    (!strong().any(is_central) && (is_corner || powers[peak] > STANDS_OUT[0] * mean && has_neighbour()))
        .then_some(frequency)
}

/// The covariance of a noise scan's coils, in the scan's unit.
fn covariance_of(noise: &Tensor<Complex32>, scan: &CheckedScan) -> Result<Hermitian, Error> {
    let (name, axes) = (noise.describe("noise scan"), noise.axes());
    require_finite(noise.data, &name)?;
    // The coils are on the k-space's coil axis, or else on the only axis of their number.
    let own = if noise.has_bart_axes { Some(3) } else { long(&scan.image_axes, |role| role == Role::Coil).pop() };
    let fitting: Vec<usize> = (0..axes.len()).filter(|&index| axes[index].len == scan.coils).collect();
    let coil = own.filter(|own| fitting.contains(own)).or(fitting.first().copied().filter(|_| fitting.len() == 1));
    let stride = match coil {
        _ if scan.coils == 1 && extent(&axes, Role::Coil) == 1 => 1,
        Some(coil) => axes[coil].stride,
        None => return Err(Error::Shape(format!("{name} does not have the {} coils of {}", scan.coils, scan.name))),
    };
    let count = noise.data.len() / scan.coils;
    if count < 2 * scan.coils {
        return Err(Error::Shape(format!(
            "{name} has {count} samples a coil, and at least {} are needed",
            2 * scan.coils
        )));
    }
    let of_coil = |coil: usize| -> Vec<Complex32> {
        let runs = noise.data.chunks(stride).skip(coil).step_by(scan.coils);
        runs.flatten().take(4 * MOST).map(|&value| rescaled(value, 1.0 / scan.unit)).collect()
    };
    let coils: Vec<Vec<Complex32>> = (0..scan.coils).map(of_coil).collect();
    Ok(Hermitian::covariance(&coils.iter().map(Vec::as_slice).collect::<Vec<_>>(), &Vec::from_iter(0..coils[0].len())))
}
