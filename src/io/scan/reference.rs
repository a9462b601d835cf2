//! Calibration lines from a scan of their own, which serve the coil maps and are no part of the data.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::f64::consts::PI;

use num_complex::Complex32;

use super::acquisition::Acquisition;
use super::header::{CalibrationMode, EncodingSection};
use super::readouts::{Readout, Table, USER};
use super::{SLICE_AXIS, bart_array, centre};
use crate::io::array::Array;
use crate::io::error::Result;

/// Lines of one scan that were measured twice differ by less than this share of their norm.
const SAME_SCAN: f64 = 0.2;
/// Fewer repeated lines than this are no evidence of a second scan.
const FEWEST_REPEATS: usize = 4;
/// Fields of view that differ by less than this share are the same, but for rounding in the header.
const SAME_VIEW: f64 = 0.01;

/// Whether the calibration-only lines among the readouts of one encoding space come from another scan.
pub fn is_separate(table: &dyn Table, readouts: &[Readout], mode: CalibrationMode) -> Result<bool> {
    let (lines, imaging): (Vec<_>, Vec<_>) = readouts.iter().partition(|readout| readout.is_calibration_only());
    if lines.is_empty() || imaging.is_empty() {
        return Ok(false);
    }
    let images: HashSet<_> = imaging.iter().map(|readout| readout.counters).collect();
    if !lines.iter().any(|line| images.contains(&line.counters)) {
        return Ok(true);
    }
    let imaged: HashMap<_, _> = imaging.iter().map(|&readout| ((readout.counters, readout.steps), readout)).collect();
    let twin = |line: &Readout| imaged.get(&(line.counters, line.steps)).copied();
    let repeats: Vec<_> = lines.iter().filter_map(|&line| Some((line, twin(line)?))).collect();
    match mode {
        CalibrationMode::Embedded => Ok(false),
        // Lines that fill the gaps between those that serve both ends are embedded, whatever the header says.
        CalibrationMode::Separate => Ok(!repeats.is_empty() || !imaging.iter().any(|line| line.also_calibrates())),
        CalibrationMode::Unstated if repeats.len() < FEWEST_REPEATS => Ok(false),
        CalibrationMode::Unstated => {
            let (mut difference, mut total) = (0.0, 0.0);
            for (line, twin) in repeats {
                let (own, other) = (table.samples(line)?, table.samples(twin)?);
                if own.len() != other.len() {
                    return Ok(true);
                }
                difference += centre::energy(&own.iter().zip(&other).map(|(a, b)| a - b).collect::<Vec<_>>());
                total += centre::energy(&other);
            }
            Ok(difference > SAME_SCAN.powi(2) * total)
        }
    }
}

/// The reference on the imaging scan's `grid`, or why it cannot be laid there. `encoding` is the reference's own.
pub fn assemble(
    scan: &mut Acquisition<'_>,
    mut lines: Vec<Readout>,
    encoding: &EncodingSection,
    grid: [usize; 3],
) -> Result<Result<Array, &'static str>> {
    if !matches!(encoding.trajectory.as_deref(), None | Some("epi" | "other")) {
        return Ok(Err("it is not Cartesian"));
    }
    keep_one_contrast(&mut lines);
    let (first, last) = centre::range(&lines, 1);
    if (first < last) != (grid[2] > 1) {
        return Ok(Err("only one of the two scans is a volume"));
    }
    let centre = |counter| centre::of_reference(scan.table, &lines, encoding, counter);
    let centres = [centre(0)?, centre(1)?];

    let mut slices = BTreeMap::<usize, Vec<&Readout>>::new();
    lines.iter().for_each(|line| slices.entry(line.slice()).or_default().push(line));
    let [.., imaged] = &scan.counters;
    let missing = imaged.iter().filter(|slice| !slices.contains_key(slice)).count();
    if missing > 0 && imaged.len() > 1 {
        scan.notes.push(format!("{missing} slices have no reference lines, and take those of the nearest in number"));
    }
    let wanted = &imaged[..if slices.len() == 1 { 1 } else { imaged.len() }];
    let mut shape = vec![1; SLICE_AXIS + 1];
    shape[..4].copy_from_slice(&[grid[0], grid[1], grid[2], scan.coils]);
    shape[SLICE_AXIS] = wanted.len();
    let mut reference = scan.zeros(&shape)?;
    let ratios = [0, 1, 2].map(|axis| {
        let view = |encoding: &EncodingSection| encoding.encoded?.field_of_view[axis];
        let ratio = view(encoding).zip(view(&scan.encoding)).map_or(1.0, |(own, imaged)| own / imaged);
        if grid[axis] > 1 && (ratio - 1.0).abs() > SAME_VIEW && (0.125..=8.0).contains(&ratio) { ratio } else { 1.0 }
    });
    let len = reference.len() / wanted.len();
    for (slice, out) in wanted.iter().zip(reference.chunks_exact_mut(len)) {
        let Some((_, lines)) = slices.iter().min_by_key(|(own, _)| own.abs_diff(*slice)) else { continue };
        let mut block = Block::gather(scan, lines, centres)?;
        for axis in (0..3).filter(|&axis| ratios[axis] != 1.0) {
            block = block.resampled(scan, axis, ratios[axis], grid[axis])?;
        }
        block.paste(out, grid);
    }
    Ok(Ok(bart_array(reference, shape)))
}

/// Echoes and sets differ in phase, and would cancel in a mean. Keeps the first of those with the most lines.
fn keep_one_contrast(lines: &mut Vec<Readout>) {
    let contrast = |line: &Readout| (line.slice(), [line.counters[0], line.counters[1], line.counters[USER]]);
    let mut covered = BTreeMap::<_, BTreeSet<_>>::new();
    for line in lines.iter() {
        covered.entry(contrast(line)).or_default().insert(line.steps);
    }
    let mut best = BTreeMap::new();
    for ((slice, contrast), steps) in covered {
        let best = best.entry(slice).or_insert((contrast, 0));
        if steps.len() > best.1 {
            *best = (contrast, steps.len());
        }
    }
    lines.retain(|line| best[&line.slice()].0 == contrast(line).1);
}

/// A box of k-space for every coil, in Fortran order.
struct Block {
    values: Vec<Complex32>,
    /// The lowest frequency along each axis.
    low: [i64; 3],
    sizes: [usize; 3],
}

impl Block {
    /// The least box that holds the lines, with repeats averaged.
    fn gather(scan: &Acquisition<'_>, lines: &[&Readout], centres: [i64; 2]) -> Result<Self> {
        let point = |line: &Readout, sample: usize| {
            [line.frequency(sample), line.steps[0] - centres[0], line.steps[1] - centres[1]]
        };
        let ends = lines.iter().flat_map(|line| [line.kept.start, line.kept.end - 1].map(|end| point(line, end)));
        let low = [0, 1, 2].map(|axis| ends.clone().map(|end| end[axis]).min().unwrap_or(0));
        let sizes = [0, 1, 2].map(|axis| ends.clone().map(|end| end[axis] - low[axis]).max().unwrap_or(0) as usize + 1);
        let mut values = scan.zeros(&[sizes[0], sizes[1], sizes[2], scan.coils])?;
        let points = values.len() / scan.coils;
        let mut visits = vec![0.0f32; points];
        for line in lines {
            let samples = scan.table.samples(line)?;
            for sample in line.kept.clone() {
                let point = point(line, sample);
                let at = (0..3).rev().fold(0, |at, axis| at * sizes[axis] + (point[axis] - low[axis]) as usize);
                visits[at] += 1.0;
                for coil in 0..scan.coils {
                    let mean = &mut values[coil * points + at];
                    *mean += (samples[coil * line.samples + sample] - *mean) / visits[at];
                }
            }
        }
        Ok(Self { values, low, sizes })
    }

    /// Sinc interpolation along `axis`, from a field of view `ratio` times as large onto a grid of `size`.
    ///
    /// What lies outside the new field of view folds in along a phase-encoding axis, and is filtered out along the
    /// readout, as in the imaging scan.
    fn resampled(&self, scan: &Acquisition<'_>, axis: usize, ratio: f64, size: usize) -> Result<Self> {
        let (old_low, old_len, edge) = (self.low[axis], self.sizes[axis], size as i64 / 2);
        let first = ((old_low as f64 / ratio).ceil() as i64).max(-edge);
        let last = (((old_low + old_len as i64 - 1) as f64 / ratio).floor() as i64).min(edge).max(first);
        let (mut low, mut sizes) = (self.low, self.sizes);
        (low[axis], sizes[axis]) = (first, (last - first + 1) as usize);
        let mut values = scan.zeros(&[sizes[0], sizes[1], sizes[2], scan.coils])?;
        let (stride, width) = (sizes[..axis].iter().product::<usize>(), if axis == 0 { ratio.max(1.0) } else { 1.0 });
        for (new, frequency) in (first..=last).enumerate() {
            let weight = |old: usize| {
                let angle = PI * (frequency as f64 * ratio - (old_low + old as i64) as f64) / width;
                (if angle == 0.0 { 1.0 } else { angle.sin() / angle } / width) as f32
            };
            let weights: Vec<f32> = (0..old_len).map(weight).collect();
            let outputs = values.chunks_exact_mut(stride * sizes[axis]);
            for (input, output) in self.values.chunks_exact(stride * old_len).zip(outputs) {
                for (row, weight) in input.chunks_exact(stride).zip(&weights) {
                    output[new * stride..].iter_mut().zip(row).for_each(|(sum, value)| *sum += value * weight);
                }
            }
        }
        Ok(Self { values, low, sizes })
    }

    /// Writes what fits onto a centred grid.
    fn paste(&self, out: &mut [Complex32], grid: [usize; 3]) {
        let place = |axis: usize, index: usize| {
            usize::try_from(self.low[axis] + (index + grid[axis] / 2) as i64).ok().filter(|&place| place < grid[axis])
        };
        let [width, height, depth] = self.sizes;
        for (row, values) in self.values.chunks_exact(width).enumerate() {
            let Some((y, z)) = place(1, row % height).zip(place(2, row / height % depth)) else { continue };
            let start = ((row / (height * depth) * grid[2] + z) * grid[1] + y) * grid[0];
            for (x, &value) in values.iter().enumerate().filter_map(|(x, value)| Some((place(0, x)?, value))) {
                out[start + x] = value;
            }
        }
    }
}
