//! Echo-planar readouts: their ramps, and the mismatch between their two directions that makes a ghost.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use num_complex::{Complex32, Complex64};
use pursuit_operators::{Fft, LinearOperator, Scalar};

use super::centre;
use super::geometry::dot;
use super::header::EncodingSection;
use super::ramps::Regridding;
use super::readouts::{Readout, Table};
use crate::io::error::Result;
use crate::io::source::Source;

/// A table whose echo-planar readouts come out as if they had been ordinary ones.
pub struct EchoTrains<'a> {
    table: &'a dyn Table,
    /// By the readout's index.
    corrections: HashMap<usize, (Rc<Train>, Option<Mismatch>)>,
}

/// What the readouts of one length have in common.
struct Train {
    fft: Fft<f32>,
    /// For forward and for reversed readouts.
    regriddings: Option<[Regridding; 2]>,
    /// The width of the field of view along the readout, in millimetres.
    view: Option<f64>,
}

/// The phase by which the profile of a forward readout leads that of a reversed one, in radians.
#[derive(Clone, Copy)]
struct Mismatch {
    at_centre: f64,
    per_pixel: f64,
}

impl<'a> EchoTrains<'a> {
    pub fn new(table: &'a dyn Table) -> Self {
        Self { table, corrections: HashMap::new() }
    }

    /// Settles where the echo of each Cartesian readout lies, and what it needs to get there. Returns notes.
    ///
    /// A reference scan that has no echo trains was made with other gradients than the `encoding`'s.
    pub fn settle(
        &mut self,
        readouts: &mut [Readout],
        navigators: &[&Readout],
        encoding: &EncodingSection,
        is_reference: bool,
    ) -> Result<Vec<String>> {
        let forward: HashSet<_> =
            readouts.iter().filter(|line| !line.is_reversed()).map(|line| line.counters).collect();
        let first = readouts.iter().find(|line| line.is_reversed() && forward.contains(&line.counters));
        let alternates = first.is_some();
        let gradient = encoding.trapezoid.filter(|_| alternates || !is_reference);
        let first = first.unwrap_or(&readouts[0]);
        let (len, channels) = (first.samples, first.channels);
        let is_alike = |line: &Readout| (line.samples, line.channels) == (len, channels);
        let view =
            encoding.encoded.and_then(|space| Some(space.field_of_view[0]? * len as f64 / space.matrix[0] as f64));
        let regriddings = gradient.map(|gradient| [false, true].map(|way| Regridding::new(&gradient, len, way)));
        let train = Rc::new(Train { fft: Fft::centered(&[len])?, regriddings, view });

        let navigators = navigators.iter().copied().filter(|line| alternates && is_alike(line));
        let mismatches = train.measure(self.table, navigators)?;
        let mut unaligned = 0;
        for readout in readouts.iter().filter(|line| is_alike(line) && (alternates || gradient.is_some())) {
            let groups = mismatches.get(&readout.slice()).or(mismatches.values().next());
            let latest = groups.map(|groups| groups[groups.partition_point(|it| it.0 < readout.index).max(1) - 1].1);
            unaligned += usize::from(alternates && latest.is_none());
            self.corrections.insert(readout.index, (Rc::clone(&train), latest));
        }

        centre::fill_in_echoes(self.table, readouts)?;
        let stated = readouts.iter().find(|line| is_alike(line) && !line.is_reversed()).map(|line| line.centre);
        match gradient.map(|_| len / 2).or(stated.filter(|_| !mismatches.is_empty())) {
            Some(centre) => readouts.iter_mut().filter(|line| is_alike(line)).for_each(|line| line.centre = centre),
            None => centre::settle_reversed(self.table, readouts)?,
        }
        let notes = [
            (gradient.is_some(), "regridded the samples on the readout gradient's ramps"),
            (!mismatches.is_empty(), "aligned the forward and reversed readouts by the navigators"),
            (
                unaligned > 0,
                "warning: its readouts alternate in direction and have no navigators, so the image may have a ghost",
            ),
        ];
        Ok(notes.into_iter().filter(|note| note.0).map(|note| note.1.into()).collect())
    }
}

impl Table for EchoTrains<'_> {
    fn source(&self) -> &Source {
        self.table.source()
    }

    fn samples(&self, readout: &Readout) -> Result<Vec<Complex32>> {
        let Some((train, mismatch)) = self.corrections.get(&readout.index) else { return self.table.samples(readout) };
        let mut values = train.rising(self.table, readout)?;
        if let Some(mismatch) = mismatch {
            // Each direction takes half of the slope, since the true echo lies between the two.
            let (offset, share) = if readout.is_reversed() { (mismatch.at_centre, 0.5) } else { (0.0, -0.5) };
            let turn = |pixel: f64| Complex32::cis((offset + share * mismatch.per_pixel * pixel) as f32);
            let (turns, mut scratch) = (Vec::from_iter(pixels(readout.samples).map(turn)), train.scratch());
            for line in values.chunks_exact_mut(readout.samples) {
                train.fft.inverse(line, &mut scratch);
                line.iter_mut().zip(&turns).for_each(|(value, turn)| *value *= turn);
                train.fft.forward(line, &mut scratch);
            }
        }
        flip_if_reversed(&mut values, readout);
        Ok(values)
    }

    fn trajectory(&self, readout: &Readout) -> Result<Vec<f32>> {
        self.table.trajectory(readout)
    }

    fn coil_names(&self, readout: &Readout) -> Result<Vec<String>> {
        self.table.coil_names(readout)
    }
}

impl Train {
    fn scratch(&self) -> Vec<Complex32> {
        vec![Complex32::ZERO; self.fft.scratch_len()]
    }

    /// A readout's samples at even, rising frequencies.
    fn rising(&self, table: &dyn Table, readout: &Readout) -> Result<Vec<Complex32>> {
        let mut values = table.samples(readout)?;
        flip_if_reversed(&mut values, readout);
        if let Some(regriddings) = &self.regriddings {
            let (pose, view) = (readout.pose, self.view.filter(|_| readout.pose.is_stated()));
            let shift = view.map_or(0.0, |view| dot(pose.centre, pose.directions[0]) / view);
            regriddings[usize::from(readout.is_reversed())].apply(&mut values, shift);
        }
        Ok(values)
    }

    /// For each slice, the mismatch in each run of navigators, with the index of the run's first.
    fn measure<'r>(
        &self,
        table: &dyn Table,
        navigators: impl Iterator<Item = &'r Readout>,
    ) -> Result<BTreeMap<usize, Vec<(usize, Mismatch)>>> {
        let (navigators, mut scratch) = (Vec::from_iter(navigators), self.scratch());
        let mut mismatches = BTreeMap::<_, Vec<_>>::new();
        for run in navigators.chunk_by(|a, b| a.index + 1 == b.index && a.slice() == b.slice()) {
            // Off-resonance drops out when the middle one of three is set against the sum of the outer two.
            let mut profiles = [0, 1].map(|_| vec![Complex32::ZERO; run[0].samples * run[0].channels]);
            for readout in run {
                let sum = &mut profiles[usize::from(readout.is_reversed())];
                sum.iter_mut().zip(self.rising(table, readout)?).for_each(|(sum, value)| *sum += value);
            }
            let len = run[0].samples;
            for line in profiles.iter_mut().flat_map(|profile| profile.chunks_exact_mut(len)) {
                self.fft.inverse(line, &mut scratch);
            }
            let mut products = vec![Complex64::ZERO; len];
            for (at, (forward, reversed)) in profiles[0].iter().zip(&profiles[1]).enumerate() {
                products[at % len] += forward.widen() * reversed.widen().conj();
            }
            if let Some(mismatch) = Mismatch::fit(&products) {
                mismatches.entry(run[0].slice()).or_default().push((run[0].index, mismatch));
            }
        }
        Ok(mismatches)
    }
}

impl Mismatch {
    /// The line through the phase of `products`. Ahn and Cho's estimate needs no unwrapping, and least squares refine it.
    fn fit(products: &[Complex64]) -> Option<Self> {
        let along = || pixels(products.len()).zip(products);
        let level = |slope: f64| along().map(|(x, value)| value * Complex64::cis(-slope * x)).sum::<Complex64>();
        let first = products.windows(2).map(|pair| pair[1] * pair[0].conj()).sum::<Complex64>().arg();
        let (offset, total) = (level(first).arg(), products.iter().map(|value| value.norm()).sum::<f64>());
        let middle = along().map(|(x, value)| x * value.norm()).sum::<f64>() / total;
        let spread: f64 = along().map(|(x, value)| (x - middle).powi(2) * value.norm()).sum();
        let tilt: f64 = along().map(|(x, value)| (x - middle) * (value * Complex64::cis(-offset - first * x)).im).sum();
        let per_pixel = first + tilt / spread;
        per_pixel.is_finite().then(|| Self { at_centre: level(per_pixel).arg(), per_pixel })
    }
}

/// The places of a profile's pixels, with 0 at its centre.
fn pixels(len: usize) -> impl Iterator<Item = f64> {
    (0..len).map(move |pixel| pixel as f64 - (len / 2) as f64)
}

fn flip_if_reversed(values: &mut [Complex32], readout: &Readout) {
    if readout.is_reversed() {
        values.chunks_exact_mut(readout.samples).for_each(<[_]>::reverse);
    }
}
