//! How a grid is read as a matrix.

use crate::fourier::TransformKind;
use crate::fourier::lanes::LANES;
use crate::fourier::numbers::small_divisors;

/// The most elements in a tile, so that a slot fits in its bits of an entry.
pub const LONGEST_TILE: usize = 1 << 19;

/// A grid in C order as a matrix. One axis, of length `height` × `width`, is cut in two: the axes
/// before it and `height` count the rows, and `width` and the axes after it count the columns.
#[derive(Clone)]
pub struct Cut {
    pub leading: Vec<usize>,
    pub height: usize,
    pub width: usize,
    pub trailing: Vec<usize>,
    /// Whether the entries are real, so that two columns share a lane and half the rows are dropped.
    pub real: bool,
    pub is_cosine: bool,
}

impl Cut {
    /// The cheapest cut that gives each of `ranks` processes a tile of either kind. There is none
    /// if a large prime factor would leave most lanes empty.
    pub fn choose(shape: &[usize], kind: TransformKind, ranks: usize) -> Option<Self> {
        let (len, real): (usize, _) = (shape.iter().product(), kind.is_real());
        if len / LONGEST_TILE > LONGEST_TILE {
            return None;
        }
        let cuts = shape.iter().enumerate().flat_map(|(axis, &len)| {
            small_divisors(len).flat_map(move |small| [small, len / small]).map(move |height| Self {
                leading: shape[..axis].to_vec(),
                height,
                width: len / height,
                trailing: shape[axis + 1..].to_vec(),
                real,
                is_cosine: kind == TransformKind::Cosine,
            })
        });
        let room = if real { len } else { len + len / 2 } + 4096;
        cuts.filter(|cut| cut.rows().max(cut.columns()) <= LONGEST_TILE)
            .filter(|cut| cut.row_tiles().min(cut.column_tiles()) >= ranks && cut.padded_len() <= room)
            .min_by(|a, b| a.cost().total_cmp(&b.cost()))
    }

    fn padded_len(&self) -> usize {
        self.row_tiles() * LANES * self.pitch()
    }

    /// Twiddles cost about a tenth, and a long tile leaves the cache. Only tiles of columns need buffers.
    fn cost(&self) -> f64 {
        let twiddles = if self.has_twiddles() { 0.1 } else { 0.0 };
        let imbalance = (self.rows() as f64 / self.columns() as f64).log2().abs();
        (self.padded_len() + self.rows() * LANES) as f64 * (1.0 + twiddles + 0.04 * imbalance)
    }

    pub fn has_twiddles(&self) -> bool {
        self.height > 1 && (self.width > 1 || self.is_cosine)
    }

    /// The length of the axis that is cut.
    pub fn axis_len(&self) -> usize {
        self.height * self.width
    }

    /// The points on the axes before the cut one.
    pub fn outer(&self) -> usize {
        self.leading.iter().product()
    }

    /// The points on the axes after the cut one.
    pub fn inner(&self) -> usize {
        self.trailing.iter().product()
    }

    pub fn rows(&self) -> usize {
        self.outer() * self.height
    }

    pub fn columns(&self) -> usize {
        self.width * self.inner()
    }

    /// The frequencies along `height` that are kept.
    pub fn kept_height(&self) -> usize {
        if self.real { self.height / 2 + 1 } else { self.height }
    }

    /// The columns in a tile of columns.
    #[inline(always)]
    pub fn span(&self) -> usize {
        if self.real { 2 * LANES } else { LANES }
    }

    /// Whether the tiles of a cosine transform are runs of x. Its reordering sends the even entries of
    /// a run to one block of 16 columns, and the odd ones to the mirror image of that on the last axis.
    pub fn is_mirrored(&self) -> bool {
        self.is_cosine && self.trailing.last().is_some_and(|len| len.is_multiple_of(2 * LANES))
    }

    /// The first column of each block of 16 in a tile of columns. Only a real tile has the second.
    pub fn blocks(&self, tile: usize) -> [usize; 2] {
        let first = tile * self.span();
        if !self.is_mirrored() {
            return [first, first + LANES];
        }
        let len = self.trailing[self.trailing.len() - 1];
        let (line, place) = (first - first % len, first % len / 2);
        [line + place, line + len - LANES - place]
    }

    pub fn column_tiles(&self) -> usize {
        self.columns().div_ceil(self.span())
    }

    pub fn row_tiles(&self) -> usize {
        (self.outer() * self.kept_height()).div_ceil(LANES)
    }

    /// The elements in a tile of rows, padding included.
    pub fn pitch(&self) -> usize {
        self.column_tiles() * self.span()
    }

    /// The shape of one column.
    pub fn down(&self) -> Vec<usize> {
        [&self.leading[..], &[self.height]].concat()
    }

    /// The shape of one row.
    pub fn across(&self) -> Vec<usize> {
        [&[self.width], &self.trailing[..]].concat()
    }
}
