//! Where the centre of k-space lies, when a file states it in more than one way.

use std::collections::{BTreeMap, BTreeSet};

use num_complex::Complex32;

use super::header::EncodingSection;
use super::readouts::{Readout, Table};
use crate::io::error::Result;

/// How many lines the strongest one may lie from a centre that is stated rightly.
const PEAK_DRIFT: i64 = 2;

/// A centre of 0 is a field that was never filled in, unless the readouts do start at their echo.
pub fn fill_in_echoes(table: &dyn Table, readouts: &mut [Readout]) -> Result<()> {
    let (unstated, others): (Vec<_>, Vec<_>) = readouts.iter_mut().partition(|readout| readout.centre == 0);
    let is_early = !unstated.is_empty() && echo(table, &unstated)? < unstated[0].samples as f64 / 4.0;
    let beyond = others.into_iter().filter(|readout| readout.centre >= readout.samples);
    for readout in unstated.into_iter().filter(|_| !is_early).chain(beyond) {
        readout.centre = readout.samples / 2;
    }
    Ok(())
}

/// Makes each readout's `centre` count along rising frequency.
///
/// For a reversed readout, some writers count `center_sample` as stored and others as flipped. The echo shows which.
pub fn settle_reversed(table: &dyn Table, readouts: &mut [Readout]) -> Result<()> {
    let (mut kinds, mut forward) = (BTreeMap::<_, Vec<&mut Readout>>::new(), Vec::new());
    for readout in readouts {
        if !readout.is_reversed() {
            forward.push(readout);
        } else if 2 * readout.centre + 1 != readout.samples {
            kinds.entry((readout.samples, readout.centre)).or_default().push(readout);
        }
    }
    if kinds.is_empty() {
        return Ok(());
    }
    // The object's own phase moves the echo alike in both directions.
    let expected = echo(table, &forward)?;
    for ((samples, stated), group) in kinds {
        let (miss, mirrored) = (echo(table, &group)? - expected, samples - 1 - stated);
        if (miss + stated as f64 - mirrored as f64).abs() < miss.abs() {
            group.into_iter().for_each(|readout| readout.centre = mirrored);
        }
    }
    Ok(())
}

/// The frequency at which the readouts peak, to a fraction of a sample: the centroid of their squared energy.
fn echo(table: &dyn Table, readouts: &[&mut Readout]) -> Result<f64> {
    let mut profile = BTreeMap::<i64, f64>::new();
    for readout in readouts {
        let values = table.samples(readout)?;
        for sample in readout.kept.clone() {
            *profile.entry(readout.frequency(sample)).or_default() +=
                energy(values[sample..].iter().step_by(readout.samples));
        }
    }
    let moment: f64 = profile.iter().map(|(&frequency, energy)| frequency as f64 * energy * energy).sum();
    Ok(moment / profile.values().map(|energy| energy * energy).sum::<f64>().max(f64::MIN_POSITIVE))
}

/// The value of a phase-encoding counter at the centre of the imaging readouts' k-space.
///
/// Siemens' converter copies the scanner's own centre into each readout, and its header can differ from that. Other
/// writers put what they like in those fields, so the one nearer to the strongest line is taken.
pub fn of_image(
    table: &dyn Table,
    readouts: &[Readout],
    encoding: &EncodingSection,
    counter: usize,
    notes: &mut Vec<String>,
) -> Result<i64> {
    let (first, last) = range(readouts, counter);
    let stated = match (encoding.encoded.map(|space| space.matrix[counter + 1] as i64), encoding.limits[counter]) {
        (Some(1), _) if first == last => first,
        (_, Some(limits)) => limits.centre,
        (Some(size), None) if last <= size => size / 2,
        _ => (last + 1) / 2,
    };
    let Some(own) = in_readouts(readouts, counter).filter(|&own| own != stated && first < last) else {
        return Ok(stated);
    };
    let strongest = strongest(table, readouts, counter)?;
    if (own - strongest).abs() > (stated - strongest).abs() {
        return Ok(stated);
    }
    let what = ["line", "partition"][counter];
    notes.push(format!("took {what} {own} as the centre, as its readouts say, and not the header's {stated}"));
    Ok(own)
}

/// The same for a separate reference scan, whose lines may be numbered in any way.
pub fn of_reference(
    table: &dyn Table,
    readouts: &[Readout],
    encoding: &EncodingSection,
    counter: usize,
) -> Result<i64> {
    let (first, last) = range(readouts, counter);
    if first == last {
        return Ok(first);
    }
    let strongest = strongest(table, readouts, counter)?;
    let stated = [in_readouts(readouts, counter), encoding.limits[counter].map(|limits| limits.centre)];
    let mut candidates = stated.into_iter().flatten().chain([(first + last + 1) / 2]);
    let is_plausible = |centre: &i64| (first..=last).contains(centre) && (centre - strongest).abs() <= PEAK_DRIFT;
    Ok(candidates.find(is_plausible).unwrap_or(strongest))
}

/// The least and the greatest value of a counter.
pub fn range(readouts: &[Readout], counter: usize) -> (i64, i64) {
    let steps = readouts.iter().map(|readout| readout.steps[counter]);
    (steps.clone().min().unwrap_or(0), steps.max().unwrap_or(0))
}

/// The centre that the readouts agree on.
fn in_readouts(readouts: &[Readout], counter: usize) -> Option<i64> {
    let stated: BTreeSet<_> = readouts.iter().map(|readout| readout.centre_steps[counter]).collect();
    stated.first().copied().filter(|&centre| centre > 0 && stated.len() == 1)
}

/// The counter's value in the readout with the most energy.
fn strongest(table: &dyn Table, readouts: &[Readout], counter: usize) -> Result<i64> {
    let energies = readouts.iter().map(|readout| Ok((readout.steps[counter], energy(&table.samples(readout)?))));
    let energies: Vec<_> = energies.collect::<Result<_>>()?;
    Ok(energies.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(step, _)| step))
}

pub fn energy<'a>(values: impl IntoIterator<Item = &'a Complex32>) -> f64 {
    values.into_iter().map(|value| f64::from(value.re).powi(2) + f64::from(value.im).powi(2)).sum()
}
