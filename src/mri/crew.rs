//! What the processes that share a reconstruction tell each other, so that their images are those of one process.
//!
//! The process that has the strongest frame prepares the scan and finds λ, and the others take both from it.

use pursuit_operators::{Complex64, Partition, Scalar};

use super::combination::Combination;
use super::fit::{Fault, Fit};
use super::mixing::Mixing;
use super::plan::Run;
use super::scan::CheckedScan;
use super::spokes::Delays;
use super::worker::Settled;
use crate::Iteration;
use crate::numeric::reduce::Space;
use crate::run::checkpointer::{decode, encode};

const FAULTS: [Option<Fault>; 4] = [None, Some(Fault::Untrusted), Some(Fault::Level), Some(Fault::Lines)];

/// Runs that have the same maps, and those of them that this process solves.
pub(super) struct Share {
    pub group: Vec<Run>,
    pub own: Vec<Run>,
    /// Whether this is the one process that returns their maps.
    pub has_maps: bool,
}

/// The processes, or by default one. Its methods are collective.
#[derive(Clone, Copy, Default)]
pub(super) struct Crew<'a> {
    pub space: Space<'a>,
    /// This process's number and theirs, if each has the whole k-space and they share out its runs.
    turn: Option<(usize, usize)>,
}

impl<'a> Crew<'a> {
    pub fn new(peers: &'a dyn Partition, has_whole: bool) -> Self {
        Self { space: Space::of_columns(Some(peers)), turn: has_whole.then(|| (peers.rank(), peers.ranks())) }
    }

    /// The frames of all, if this process's k-space has so many.
    pub fn all_frames(self, frames: usize) -> usize {
        if self.turn.is_some() { frames } else { self.space.total([frames as f64])[0] as usize }
    }

    /// This process's `candidate`, a frame and its energy, if it is the strongest of all. Of the same k-space, it is the first
    /// process's.
    pub fn elect(self, candidate: Option<(usize, f64)>) -> Option<usize> {
        let energy = candidate.map_or(-1.0, |(_, energy)| energy);
        let is_elected = self.space.is_first_with(self.turn.is_some() || self.space.greatest([energy]) == [energy]);
        candidate.filter(|_| is_elected).map(|(frame, _)| frame)
    }

    /// Makes every `scan` like that of the one process that has `prepared` its own, and has found this noise and this factor
    /// to widen the grid by. Returns those two.
    pub fn follow(self, scan: &mut CheckedScan, prepared: Option<[f64; 2]>) -> [f64; 2] {
        let is_own = prepared.is_some();
        let [noise, width] = self.space.total(prepared.unwrap_or_default());
        scan.shift = self.space.total(scan.shift.map(|shift| shift as f64)).map(|shift| shift as isize);
        let delays = scan.delays.map(|Delays { axis, plane, matrix: [xx, yy, xy] }| {
            [axis as f64, plane[0] as f64, plane[1] as f64, xx, yy, xy]
        });
        scan.delays = self.space.gather_rows(delays).first().map(|&[axis, first, second, ref matrix @ ..]| Delays {
            axis: axis as usize,
            plane: [first as usize, second as usize],
            matrix: *matrix,
        });
        if let Some(delays) = scan.delays.filter(|_| !is_own && width > 1.0) {
            scan.widen(delays.plane, width);
        }
        let entries = scan.mixing.iter().flat_map(|own| own.forward.entries().chain(own.backward.entries()));
        let entries = self.space.gather_rows(entries.map(Scalar::widen).map(|entry| [entry.re, entry.im]));
        let (coils, channels) = (scan.coils, entries.len() / 2 / scan.coils);
        let matrix = |rows: usize, columns: usize, entries: &[[f64; 2]]| {
            let entry = |[re, im]: [f64; 2]| Complex64::new(re, im);
            Combination::new(rows, columns, |row, column| entry(entries[row * columns + column]))
        };
        scan.mixing = (channels > 0).then(|| Mixing {
            forward: matrix(channels, coils, &entries),
            backward: matrix(coils, channels, &entries[channels * coils..]),
        });
        scan.notes = self.lines(is_own.then_some(&scan.notes));
        [noise, width]
    }

    /// This process's shares of the `groups` of runs. If it has the `leading` frame, that one's run is the first.
    pub fn share(self, groups: Vec<Vec<Run>>, leading: Option<usize>) -> Vec<Share> {
        let (rank, ranks) = self.turn.unwrap_or((0, 1));
        // Where all have the whole k-space, the first process leads, and the others must know with what.
        let known = self.space.gather_rows(leading.map(|frame| [frame as f64])).first().map(|own| own[0] as usize);
        let leading = if self.turn.is_some() { known } else { leading };
        let is_leading = |run: &Run| leading.is_some_and(|frame| run.kept_frames().contains(&frame));
        let mut shares =
            Vec::from_iter(groups.into_iter().map(|group| Share { own: group.clone(), group, has_maps: true }));
        shares.sort_by_key(|share| !share.own.iter().any(is_leading));
        let (count, mut indices) = (shares.iter().map(|share| share.own.len()).sum::<usize>(), 0..);
        let is_own = |index: usize| index * ranks / count == rank;
        for share in &mut shares {
            share.has_maps = is_own(indices.start);
            share.own.sort_by_key(|run| !is_leading(run));
            share.own.retain(|_| indices.next().is_some_and(is_own));
        }
        shares.retain(|share| !share.own.is_empty());
        shares
    }

    /// What one process has `settled`, if any has.
    pub fn settle(self, settled: Option<Settled>) -> Option<Settled> {
        let own = settled.map(|own| [own.lambda, own.sampling, own.may_judge.into(), own.is_plain_fit.into()]);
        self.space.gather_rows(own).first().map(|&[lambda, sampling, may_judge, is_plain_fit]| Settled {
            lambda,
            sampling,
            may_judge: may_judge > 0.0,
            is_plain_fit: is_plain_fit > 0.0,
        })
    }

    /// The `lines` of the first process that offers some.
    pub fn lines(self, lines: Option<&Vec<String>>) -> Vec<String> {
        let text = self.space.first_message(lines.map(|lines| lines.join("\n")));
        text.iter().flat_map(|text| text.lines()).map(String::from).collect()
    }

    pub fn fits<'f>(self, own: impl Iterator<Item = &'f Fit>) -> Vec<Fit> {
        let code = |fit: &Fit| FAULTS.iter().position(|&fault| fault == fit.fault).unwrap_or(0);
        let all = self.space.gather_rows(own.map(|fit| [fit.misfit, code(fit) as f64]));
        all.into_iter().map(|[misfit, code]| Fit { misfit, fault: FAULTS[code as usize] }).collect()
    }

    /// The `history` of the one process that has it.
    pub fn history(self, history: &[Iteration]) -> Vec<Iteration> {
        self.space.gather_rows(history.iter().map(encode)).into_iter().map(decode).collect()
    }
}
