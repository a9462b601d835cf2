//! Off-resonance: a voxel at the frequency f gives its signal times exp(−2πi f t) at the time t.

use std::f64::consts::{PI, TAU};

use pursuit_operators::{Complex32, Fft, LinearOperator, memory};

use super::axes::{Axis, Placement, Role, align, long};
use super::encoding::Fourier;
use super::options::ReconOptions;
use super::tensor::Order;
use crate::Error;
use crate::numeric::layout::noise;
use crate::numeric::vector::{require_finite, update};

/// The most times that the readout is interpolated between. They serve a spread of 17 turns.
const MAX_SEGMENTS: usize = 64;
/// So many draws give the sampling density to a quarter.
const PROBES: u8 = 16;

/// A field map in hertz and the samples' times in seconds, lined up with the image and the k-space.
pub(super) struct OffResonance<'a> {
    map: (&'a [f32], Placement),
    times: (&'a [f32], Placement),
}

impl<'a> OffResonance<'a> {
    /// The map may have the size of the image before or after its crop.
    pub fn new(
        options: &'a ReconOptions<'a>,
        (kspace, image): (&[Axis], &[Axis]),
        has_bart_axes: bool,
        order: Order,
    ) -> Result<Option<Self>, Error> {
        let (map, times) = match (&options.field_map, &options.times) {
            (None, None) => return Ok(None),
            (Some(map), Some(times)) => (map, times),
            _ => return Err(Error::Invalid("a field map and the samples' times are needed together".into())),
        };
        require_finite(map.data, &map.describe("field map"))?;
        require_finite(times.data, &times.describe("times"))?;
        let (mut cropped, space) = (image.to_vec(), long(image, |role| role == Role::Space));
        let crop = options.crop.iter().flatten().filter(|&&len| len > 1);
        space.iter().zip(crop).for_each(|(&axis, &len)| cropped[axis].len = len);
        let line_up = |own: &[Axis], target: &[Axis], may_lack: fn(Role) -> bool| {
            let axes = align(own, target, has_bart_axes || own.len() == target.len(), may_lack)?;
            own.iter().all(|axis| axis.len > 0).then(|| Placement::new(&axes, order))
        };
        let mut own = map.axes();
        // A viewer's slices come third, where BART has a volume's depth.
        own.iter_mut().for_each(|axis| axis.role = Role::Space);
        let on_image = [image, &cropped].into_iter().find_map(|axes| line_up(&own, axes, |role| role != Role::Space));
        let on_image =
            on_image.ok_or_else(|| Error::Shape(format!("{} does not fit the image", map.describe("field map"))))?;
        let mut on_samples = line_up(&times.axes(), kspace, |_| true)
            .ok_or_else(|| Error::Shape(format!("{} do not fit the k-space's samples", times.describe("times"))))?;
        // A plain list is that of a readout, whose samples lie side by side.
        let readout = on_samples.space.iter().rposition(|axis| [axis.len] == times.shape[..]);
        for (index, axis) in on_samples.space.iter_mut().enumerate().filter(|_| readout.is_some()) {
            axis.stride = usize::from(Some(index) == readout);
        }
        Ok(Some(Self { map: (map.data, on_image), times: (times.data, on_samples) }))
    }

    /// The times of these `entries` of a frame.
    pub fn times(&self, frame: usize, entries: &[usize]) -> Vec<f32> {
        let (times, placement) = &self.times;
        let origin = placement.origin(frame, 0);
        entries.iter().map(|&entry| times[origin + placement.offset(entry)]).collect()
    }

    /// The `fourier` operator of a frame on `grid`, for samples that were taken at `times`.
    ///
    /// The factor exp(−2πi f t) is interpolated in t between Chebyshev's nodes, each of which costs one transform.
    pub fn wrap(&self, fourier: Fourier, frame: usize, grid: &[usize], times: &[f32]) -> Result<Fourier, Error> {
        let (map, placement) = &self.map;
        // Past a cropped map's edge, the edge goes on.
        let offsets = placement.space.iter().zip(grid).fold(vec![placement.origin(frame, 0)], |outer, (axis, &len)| {
            let own =
                move |index: usize| (index + axis.len / 2).saturating_sub(len / 2).min(axis.len - 1) * axis.stride;
            outer.into_iter().flat_map(|base| (0..len).map(move |index| base + own(index))).collect()
        });
        let hertz = Vec::from_iter(offsets.into_iter().map(|offset| map[offset]));
        let ([middle, spread], [midway, half]) = (range(&hertz), range(times));
        // Chebyshev's coefficients of exp(iωs) on [−1, 1] are Bessel's J(ω), which die out this far past ω.
        let omega = TAU * spread * half;
        let count = (omega + 2.5 * omega.cbrt() + 1.0).ceil() as usize;
        if count > MAX_SEGMENTS {
            return Err(Error::Invalid(format!(
                "the field map spans {:.3e} Hz and the times {:.3e} s, and at most 17 turns are corrected. Are they in \
                 hertz and seconds?",
                2.0 * spread,
                2.0 * half
            )));
        }
        memory::require((8 * count * (hertz.len() + times.len())) as u64, "the off-resonance correction")?;
        let nodes = Vec::from_iter((0..count).map(|at| midway + half * (PI * (at as f64 + 0.5) / count as f64).cos()));
        let turn = |turns: f64| Complex32::cis((-TAU * turns.fract()) as f32);
        let segment = |(at, &node): (usize, &f64)| {
            let others = || nodes.iter().enumerate().filter(move |&(other, _)| other != at);
            let weight = |&time: &f32| {
                let lagrange: f64 = others().map(|(_, other)| (f64::from(time) - other) / (node - other)).product();
                turn(middle * (f64::from(time) - node)) * lagrange as f32
            };
            [hertz.iter().map(|&hertz| turn(f64::from(hertz) * node)).collect(), times.iter().map(weight).collect()]
        };
        Ok(Box::new(Segmented { fourier, segments: nodes.iter().enumerate().map(segment).collect() }))
    }
}

/// The sampling density of a wrapped operator: the spectrum of what it makes of noise. A sloping field moves the samples
/// in k-space, and a preconditioner that did not know would take tiny steps.
pub(super) fn density(fourier: &Fourier, grid: &[usize]) -> Result<Vec<f32>, Error> {
    let (fft, mut density) = (Fft::<f32>::centered(grid)?, memory::zeroed(fourier.cols(), "the sampling density")?);
    for probe in 0..PROBES {
        let draw = |sample: usize| Complex32::cis((PI * noise(sample as u64, probe.into())) as f32);
        let spectrum = fft.matvec(&fourier.rmatvec(&Vec::from_iter((0..fourier.rows()).map(draw)))?)?;
        update(&mut density, &spectrum, |sum: f32, value| sum + value.norm_sqr() / f32::from(PROBES));
    }
    Ok(density)
}

/// The middle of the `values`' range, and half its width.
fn range(values: &[f32]) -> [f64; 2] {
    let [low, high] = [f32::min, f32::max].map(|pick| f64::from(values.iter().copied().reduce(pick).unwrap_or(0.0)));
    [0.5 * (high + low), 0.5 * (high - low)]
}

/// Σ diag(weights) F diag(phases), over the `segments`' phases and weights.
struct Segmented {
    fourier: Fourier,
    segments: Vec<[Vec<Complex32>; 2]>,
}

impl LinearOperator for Segmented {
    type Scalar = Complex32;

    fn rows(&self) -> usize {
        self.fourier.rows()
    }

    fn cols(&self) -> usize {
        self.fourier.cols()
    }

    fn scratch_len(&self) -> usize {
        self.cols() + self.rows() + self.fourier.scratch_len()
    }

    fn apply(&self, image: &[Complex32], samples: &mut [Complex32], scratch: &mut [Complex32]) {
        let (turned, scratch) = scratch.split_at_mut(self.cols());
        let (part, scratch) = scratch.split_at_mut(self.rows());
        samples.fill(Complex32::ZERO);
        for [phases, weights] in &self.segments {
            turned.iter_mut().zip(image).zip(phases).for_each(|((out, value), phase)| *out = value * phase);
            self.fourier.apply(turned, part, scratch);
            samples.iter_mut().zip(&*part).zip(weights).for_each(|((sum, value), weight)| *sum += value * weight);
        }
    }

    fn adjoint(&self, samples: &[Complex32], image: &mut [Complex32], scratch: &mut [Complex32]) {
        let (part, scratch) = scratch.split_at_mut(self.cols());
        let (weighted, scratch) = scratch.split_at_mut(self.rows());
        image.fill(Complex32::ZERO);
        for [phases, weights] in &self.segments {
            weighted
                .iter_mut()
                .zip(samples)
                .zip(weights)
                .for_each(|((out, value), weight)| *out = value * weight.conj());
            self.fourier.adjoint(weighted, part, scratch);
            image.iter_mut().zip(&*part).zip(phases).for_each(|((sum, value), phase)| *sum += value * phase.conj());
        }
    }
}
