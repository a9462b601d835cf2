//! Copying an array into a larger one, and the adjoint of that.

use crate::Scalar;
use crate::parallel::{GRAIN, Runs, for_each};

/// Neighbouring places of a padded axis that hold neighbouring entries, perhaps backwards.
struct Run {
    place: usize,
    /// The lowest of the entries.
    entry: usize,
    len: usize,
    is_reversed: bool,
}

pub(super) struct Axis {
    len: usize,
    padded_len: usize,
    runs: Vec<Run>,
}

impl Axis {
    /// An axis of `len` entries, whose first padded places hold these `sources`. All others are zero.
    pub fn new(len: usize, padded_len: usize, sources: impl Iterator<Item = Option<usize>>) -> Self {
        let mut runs: Vec<Run> = Vec::new();
        for (place, entry) in sources.enumerate().filter_map(|(place, entry)| Some((place, entry?))) {
            match runs.last_mut().filter(|run| run.place + run.len == place) {
                Some(run) if !run.is_reversed && entry == run.entry + run.len => run.len += 1,
                Some(run) if (run.is_reversed || run.len == 1) && entry + 1 == run.entry => {
                    (run.entry, run.len, run.is_reversed) = (entry, run.len + 1, true);
                }
                _ => runs.push(Run { place, entry, len: 1, is_reversed: false }),
            }
        }
        Self { len, padded_len, runs }
    }

    /// The places that hold `entry`.
    pub fn places(&self, entry: usize) -> impl Iterator<Item = usize> {
        self.runs.iter().filter_map(move |run| Some(run.place + run.across(entry.checked_sub(run.entry)?)?))
    }

    fn source(&self, place: usize) -> Option<usize> {
        self.runs.iter().find_map(|run| Some(run.entry + run.across(place.checked_sub(run.place)?)?))
    }
}

impl Run {
    /// The offset on one side of the run that goes with `offset` on the other.
    fn across(&self, offset: usize) -> Option<usize> {
        (offset < self.len).then(|| if self.is_reversed { self.len - 1 - offset } else { offset })
    }

    #[inline(always)]
    fn copy<A: Copy, B>(&self, from: &[A], to: &mut [B], copy: impl Fn(&mut B, A)) {
        let (from, to) = (from[..self.len].iter(), to[..self.len].iter_mut());
        if self.is_reversed {
            to.zip(from.rev()).for_each(|(to, &from)| copy(to, from));
        } else {
            to.zip(from).for_each(|(to, &from)| copy(to, from));
        }
    }
}

/// A matrix of zeros and ones from an array in C order to a padded one. It has at least one axis.
pub(super) struct Padding(pub Vec<Axis>);

impl Padding {
    fn outer_and_last(&self) -> (&[Axis], &Axis) {
        (&self.0[..self.0.len() - 1], &self.0[self.0.len() - 1])
    }

    /// The entry of x that stands at `place`.
    pub fn source(&self, place: usize) -> Option<usize> {
        source(&self.0, place)
    }

    /// Calls `put` on each place of `padded` that holds an entry of x.
    pub fn pad<T: Scalar, W: Scalar>(&self, x: &[T], padded: &mut [W], put: impl Fn(&mut W, T) + Sync) {
        let (outer, last) = self.outer_and_last();
        let lines = (0..padded.len() / last.padded_len, Runs(padded, last.padded_len));
        for_each(
            lines,
            2 * GRAIN / last.padded_len,
            #[inline(always)]
            |(lines, Runs(padded, len))| {
                for (line, padded) in lines.zip(padded.chunks_mut(len)) {
                    let Some(start) = source(outer, line).map(|line| line * last.len) else { continue };
                    for run in &last.runs {
                        run.copy(&x[start + run.entry..], &mut padded[run.place..], &put);
                    }
                }
            },
        );
    }

    /// Adds to each entry of x what `get` reads at all of its places in `padded`.
    pub fn fold<T: Scalar, W: Scalar>(&self, padded: &[W], x: &mut [T], get: impl Fn(W) -> T + Sync) {
        let (outer, last) = self.outer_and_last();
        for_each((0..x.len() / last.len, Runs(x, last.len)), 2 * GRAIN / last.len, |(lines, Runs(x, len))| {
            for (line, x) in lines.zip(x.chunks_mut(len)) {
                for_each_copy(outer, line, [0, last.padded_len], &mut |start| {
                    for run in &last.runs {
                        run.copy(&padded[start + run.place..], &mut x[run.entry..], |x, value| *x += get(value));
                    }
                });
            }
        });
    }
}

fn source(axes: &[Axis], place: usize) -> Option<usize> {
    let Some((axis, outer)) = axes.split_last() else { return Some(0) };
    Some(source(outer, place / axis.padded_len)? * axis.len + axis.source(place % axis.padded_len)?)
}

/// Visits the start of each padded line that holds `line`.
fn for_each_copy(axes: &[Axis], line: usize, [start, stride]: [usize; 2], visit: &mut dyn FnMut(usize)) {
    let Some((axis, outer)) = axes.split_last() else { return visit(start) };
    for place in axis.places(line % axis.len) {
        for_each_copy(outer, line / axis.len, [start + place * stride, stride * axis.padded_len], visit);
    }
}
