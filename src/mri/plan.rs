//! Which frames are solved together, and how many such runs there is memory for.

use std::collections::BTreeMap;
use std::ops::Range;

use pursuit_operators::memory::{self, Bytes};

use super::axes::{MAX_COILS, Role, extent};
use super::options::ReconOptions;
use super::penalty::Penalty;
use super::scan::CheckedScan;
use crate::Error;

/// The most frames in a window. A block has 64 pixels, and its rank says little once the frames are near as many.
const LONGEST: usize = 32;
/// The frames that a window has at least, and its share at each end that only serves the rest.
const SHORTEST: usize = 4;
const OVERLAP: usize = 8;
/// The share of the free memory that is planned on.
const ROOM: f64 = 0.7;

/// Frames that are solved as one problem.
#[derive(Clone)]
pub(super) struct Run {
    pub frames: Vec<usize>,
    /// Those of them that go into the result.
    pub kept: Range<usize>,
}

impl Run {
    pub fn kept_frames(&self) -> &[usize] {
        &self.frames[self.kept.clone()]
    }
}

pub(super) struct Plan {
    pub penalties: Vec<Penalty>,
    /// The axis along which frames are coupled.
    pub coupled: Option<Role>,
    pub window: usize,
    /// How many runs to work on at once.
    pub workers: usize,
    /// What was given up for want of memory.
    pub warning: Option<String>,
}

impl Plan {
    /// Refuses the scan if there is no memory even for one run.
    pub fn new(scan: &CheckedScan, options: &ReconOptions) -> Result<Self, Error> {
        if scan.needs_calibration() && scan.coils > MAX_COILS {
            return Err(Error::Shape(format!(
                "{} has {} coils, and maps are estimated for at most {MAX_COILS}",
                scan.name, scan.coils
            )));
        }
        let axis = [Role::Time, Role::Echo].into_iter().find(|&role| extent(&scan.image_axes, role) > 1);
        // Maps that differ from frame to frame give each frame's image a meaning of its own.
        let axis = axis.filter(|&role| !scan.maps_vary_along(role));
        let penalties = match (&options.penalties, axis) {
            (Some(named), _) => named.clone(),
            (None, Some(Role::Time)) => vec![Penalty::LowRank, Penalty::TimeVariation, Penalty::TotalVariation],
            (None, Some(_)) => vec![Penalty::LowRank, Penalty::TotalVariation],
            (None, None) => vec![Penalty::Local],
        };
        let is_first = |&(index, penalty): &(usize, &Penalty)| !penalties[..index].contains(penalty);
        let penalties: Vec<_> = penalties.iter().enumerate().filter(is_first).map(|(_, &penalty)| penalty).collect();
        let is_joint = penalties.iter().any(|penalty| penalty.couples_frames());
        if penalties.is_empty() || is_joint && axis.is_none() {
            return Err(Error::Invalid(match is_joint {
                true => format!(
                    "a penalty across frames needs an axis of time or echoes with one set of maps, and {} has none",
                    scan.name
                ),
                false => "the list of penalties is empty".into(),
            }));
        }
        let coupled = axis.filter(|_| is_joint);
        let mut window = coupled.map_or(1, |role| extent(&scan.image_axes, role).min(LONGEST));
        let (result, room) = (result_bytes(scan), memory::available().map_or(f64::INFINITY, |room| ROOM * room as f64));
        let wanted = window;
        while window > SHORTEST && result + run_bytes(scan, window) > room {
            window -= 1;
        }
        memory::require((result + run_bytes(scan, window)) as u64, "the reconstruction")?;
        let workers = (((room - result) / run_bytes(scan, window)) as usize).clamp(1, rayon::current_num_threads());
        let warning = (window < wanted).then(|| {
            let needed = Bytes(((result + run_bytes(scan, wanted)) / ROOM) as u64);
            format!(
                "warning: for want of memory {window} frames are solved together, and not {wanted}, so the images are less \
                 sharp than with {needed} free"
            )
        });
        Ok(Self { penalties, coupled, window, workers, warning })
    }

    /// The `frames`, in groups that share maps, each as its runs. Times and echoes of one slice share estimated maps. Given
    /// maps are read for each run.
    pub fn groups(&self, scan: &CheckedScan, frames: impl Iterator<Item = usize>) -> Vec<Vec<Run>> {
        let mut groups = BTreeMap::<Vec<usize>, BTreeMap<Vec<usize>, Vec<usize>>>::new();
        for frame in frames {
            let indices = || scan.frame_indices(frame).filter(|&(role, _)| Some(role) != self.coupled);
            let apart = indices().filter(|&(role, _)| role == Role::Slice || !scan.needs_calibration());
            let group = groups.entry(apart.map(|(_, index)| index).collect()).or_default();
            group.entry(indices().map(|(_, index)| index).collect()).or_default().push(frame);
        }
        groups
            .into_values()
            .map(|group| group.values().flat_map(|series| windows(series, self.window)).collect())
            .collect()
    }
}

/// Cuts a series into overlapping windows of `window` frames.
fn windows(series: &[usize], window: usize) -> Vec<Run> {
    if series.len() <= window {
        return vec![Run { frames: series.to_vec(), kept: 0..series.len() }];
    }
    let margin = window.div_ceil(OVERLAP);
    let count = (series.len() - 2 * margin).div_ceil(window - 2 * margin);
    let start = |index: usize| index * (series.len() - window) / (count - 1);
    // Each frame is kept from the window in whose middle it lies nearest.
    let cut = |index: usize| match index {
        0 => 0,
        _ if index == count => series.len(),
        _ => (start(index - 1) + window + start(index)) / 2,
    };
    let run = |index| Run {
        frames: series[start(index)..][..window].to_vec(),
        kept: cut(index) - start(index)..cut(index + 1) - start(index),
    };
    (0..count).map(run).collect()
}

/// The images, and the maps of every slice twice: as they were found, and as they are returned.
fn result_bytes(scan: &CheckedScan) -> f64 {
    let maps = if scan.needs_calibration() { 4 * scan.coils * (scan.slice_of(scan.frames - 1) + 1) } else { 0 };
    8.0 * scan.points() as f64 * (maps as f64 + scan.sets as f64 * scan.frames as f64)
}

/// What one run of so many `frames` takes.
fn run_bytes(scan: &CheckedScan, frames: usize) -> f64 {
    let (sets, coils) = (if scan.needs_calibration() { 2.0 } else { scan.sets as f64 }, scan.coils as f64);
    let (corners, frames) = (f64::from(1 << scan.grid.len()), frames as f64);
    // In images: the solver's vectors and weights, those across frames, and the oversampled grids of a NUFFT.
    let coupling = if frames > 1.0 { 5.0 + frames / 14.0 } else { 0.0 };
    let each = sets * (9.0 + corners + coupling) + if scan.is_cartesian() { 1.0 } else { 4.0 * corners };
    // Then the maps, the coils' images and scratch.
    let images = frames * each + (sets + 1.0) * coils + 9.0;
    8.0 * (images * scan.points() as f64 + (frames * coils + 4.0) * scan.entries() as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_keep_every_frame_once_and_away_from_their_inner_ends() {
        for (len, window) in (1..90).flat_map(|len| [4, 5, 13, 32].map(|window| (len, window))) {
            let (series, mut kept) = (Vec::from_iter(0..len), Vec::<usize>::new());
            for run in windows(&series, window) {
                assert_eq!(run.frames.len(), window.min(len));
                assert!(run.frames[0] == 0 || run.kept.start > 0);
                assert!(run.frames.last() == series.last() || run.kept.end < window);
                kept.extend(&run.frames[run.kept]);
            }
            assert_eq!(series, kept);
        }
    }
}
