//! Which tile holds each unknown and each frequency, and which tiles a process has.

use std::ops::Range;

use super::buckets::Buckets;
use super::cut::Cut;
use crate::fourier::TransformKind;
use crate::fourier::lanes::{self, LANES, cosine_place};
use crate::fourier::numbers::{Divisor, map_axes, negated, uncentered};
use crate::fourier::workers::share;

/// A process among those that share a transform.
#[derive(Clone, Copy)]
pub struct Member {
    pub rank: usize,
    pub ranks: usize,
    /// The most cores that any of the processes has.
    pub cores: usize,
}

impl Member {
    pub const ALONE: Self = Self { rank: 0, ranks: 1, cores: 1 };
}

/// A process has a run of column tiles, and with them those columns of x, in C order. It also has
/// a run of row tiles, and the samples in them. Tiles are numbered from its first.
pub struct Tiling {
    pub cut: Cut,
    pub kind: TransformKind,
    pub member: Member,
    pub columns: Range<usize>,
    pub row_tiles: Range<usize>,
    /// Where the points of the leading and the trailing axes go: the frequencies of a centred
    /// transform, or the unknowns of a cosine transform, in the order of their tiles.
    leading: Vec<u32>,
    trailing: Vec<u32>,
    /// The position of each frequency in a tile of rows.
    pub across: Vec<u32>,
    by_inner: Divisor,
    by_axis: Divisor,
    by_height: Divisor,
    by_columns: Divisor,
}

impl Tiling {
    pub fn new(cut: Cut, kind: TransformKind, member: Member) -> Self {
        let map = if kind == TransformKind::Cosine { cosine_place } else { uncentered };
        let table =
            |shape: &[usize]| Vec::from_iter((0..shape.iter().product()).map(|at| map_axes(at, shape, map) as u32));
        let mut trailing = table(&cut.trailing);
        if cut.is_mirrored() {
            // On the last axis, an unknown moves only within its run of 32.
            let len = cut.trailing[cut.trailing.len() - 1];
            for (at, place) in trailing.iter_mut().enumerate() {
                let (line, lane) = (*place as usize / len * len, at % cut.span());
                *place = (line + at % len - lane + cosine_place(lane, cut.span())) as u32;
            }
        }
        let tiles = share(cut.column_tiles(), member.rank, member.ranks);
        let columns = tiles.start * cut.span()..cut.columns().min(tiles.end * cut.span());
        Self {
            row_tiles: share(cut.row_tiles(), member.rank, member.ranks),
            leading: table(&cut.leading),
            trailing,
            across: lanes::positions(&cut.across()),
            by_inner: Divisor::new(cut.inner()),
            by_axis: Divisor::new(cut.axis_len()),
            by_height: Divisor::new(cut.height),
            by_columns: Divisor::new(columns.len()),
            columns,
            cut,
            kind,
            member,
        }
    }

    /// The number of this process's column tiles.
    pub fn column_tiles(&self) -> usize {
        self.columns.len().div_ceil(self.cut.span())
    }

    /// The coordinates of a point: on the leading axes, the cut axis and the trailing axes.
    #[inline(always)]
    fn coordinates(&self, index: usize) -> (usize, usize, usize) {
        let (rest, inner) = self.by_inner.divide(index);
        let (outer, along) = self.by_axis.divide(rest);
        (outer, along, inner)
    }

    /// The row tile of a sample, counted over all processes, and its slot.
    #[inline(always)]
    pub fn locate_sample(&self, sample: usize) -> (usize, usize) {
        let (mut outer, mut along, mut inner) = self.coordinates(sample);
        if self.kind.is_centered() {
            (outer, inner) = (self.leading[outer] as usize, self.trailing[inner] as usize);
            along = uncentered(along, self.cut.axis_len());
        }
        let (high, low) = self.by_height.divide(along);
        // A cosine coefficient in a dropped row is minus the imaginary part at the opposite frequency, and a
        // Fourier coefficient the conjugate there. The slot of the imaginary part stands for either.
        let opposite = low >= self.cut.kept_height();
        let (high, low) = if opposite { (self.cut.width - 1 - high, self.cut.height - low) } else { (high, low) };
        if opposite && !self.cut.is_cosine {
            (outer, inner) =
                (map_axes(outer, &self.cut.leading, negated), map_axes(inner, &self.cut.trailing, negated));
        }
        let row = outer * self.cut.kept_height() + low;
        let position = self.across[high * self.trailing.len() + inner] as usize;
        (row / LANES, position * 2 * LANES + usize::from(opposite) * LANES + row % LANES)
    }

    /// Sorts a selection of this process's unknowns by column tile.
    pub fn select(&self, unknowns: &[usize], buckets: &mut Buckets) {
        let locate = |index, span| {
            let (row, column) = self.by_columns.divide(index);
            (column / span, row * 2 * LANES + column % span)
        };
        if !self.cut.real {
            return buckets.fill(unknowns, |index| locate(index, LANES));
        } else if !self.cut.is_cosine {
            return buckets.fill(unknowns, |index| locate(index, 2 * LANES));
        }
        let len = self.cut.axis_len();
        buckets.fill(
            unknowns,
            #[inline(always)]
            |index| {
                let (outer, along, inner) = self.coordinates(index);
                let line = self.leading[outer] as usize * len + cosine_place(along, len);
                locate(line * self.trailing.len() + self.trailing[inner] as usize, 2 * LANES)
            },
        );
    }
}
