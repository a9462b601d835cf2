//! Makes the readouts' counters say which image each belongs to, with the slices in the patient's order.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::geometry::dot;
use super::readouts::{Readout, SLICE, USER};

/// Returns notes on what was changed.
pub fn settle(readouts: &mut [Readout]) -> impl Iterator<Item = String> + use<> {
    [split_by_user(readouts), order_slices(readouts)].into_iter().flatten()
}

fn images(readouts: &[Readout]) -> impl Iterator<Item = &Readout> + Clone {
    readouts.iter().filter(|readout| readout.is_imaging() && !readout.is_calibration_only())
}

/// A sequence's own counter tells images apart if some line is measured at each of its values. One that numbers
/// shots or spokes does not repeat a line so.
fn split_by_user(readouts: &mut [Readout]) -> Option<String> {
    let first = images(readouts).next()?;
    images(readouts).find(|readout| readout.steps != first.steps)?;
    let splits = |&counter: &usize| {
        let values: BTreeSet<_> = images(readouts).map(|readout| readout.user[counter]).collect();
        let mut by_line = HashMap::<_, BTreeSet<_>>::new();
        for readout in images(readouts).take_while(|_| values.len() > 1) {
            by_line
                .entry((readout.counters, readout.steps, readout.average))
                .or_default()
                .insert(readout.user[counter]);
        }
        by_line.values().any(|own| own.len() == values.len())
    };
    let used: Vec<usize> = (0..first.user.len()).filter(splits).collect();
    let key = |readout: &Readout| Vec::from_iter(used.iter().rev().map(|&counter| readout.user[counter]));
    let keys = Vec::from_iter(images(readouts).map(key).collect::<BTreeSet<_>>());
    for readout in readouts {
        readout.counters[USER] = keys.binary_search(&key(readout)).unwrap_or(0);
    }
    (keys.len() > 1).then(|| format!("put {} images that differ in the user counters {used:?} on axis 7", keys.len()))
}

/// Scanners number slices as they acquire them, which is often interleaved. Slices that are not parallel stay as they are.
fn order_slices(readouts: &mut [Readout]) -> Option<String> {
    let mut poses = BTreeMap::new();
    for readout in images(readouts) {
        poses.entry(readout.slice()).or_insert(readout.pose);
    }
    let first = *poses.values().next()?;
    if !poses.values().all(|pose| pose.is_turned_as(&first)) {
        return None;
    }
    let height = |slice: &usize| dot(poses[slice].centre, first.directions[2]);
    let mut ordered: Vec<usize> = poses.keys().copied().collect();
    ordered.sort_by(|a, b| height(a).total_cmp(&height(b)));
    let places: HashMap<usize, usize> = ordered.iter().copied().zip(poses.keys().copied()).collect();
    for readout in readouts {
        readout.counters[SLICE] = places.get(&readout.slice()).copied().unwrap_or(readout.slice());
    }
    (!ordered.is_sorted()).then(|| "put the slices in order of position, which is not that of their counter".into())
}
