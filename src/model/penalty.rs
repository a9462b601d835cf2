//! The sparsity penalty: Σ wᵦ‖xᵦ‖ᵖ over blocks b, which are entries or groups of entries.

use std::ops::Range;

use pursuit_operators::Scalar;
use pursuit_operators::parallel::{GRAIN, sum_pairs};

use crate::Error;
use crate::numeric::reduce::Space;

/// The entries of each group.
pub(crate) struct Groups {
    starts: Vec<usize>,
    members: Vec<usize>,
}

impl Groups {
    /// From each entry's group number.
    pub fn new(entries: usize, label: impl Fn(usize) -> usize) -> Result<Self, Error> {
        if let Some(entry) = (0..entries).find(|&entry| label(entry) >= entries) {
            let found = label(entry);
            return Err(Error::Invalid(format!(
                "entry {entry} is in group {found}: groups are numbered from 0, and below the {entries} unknowns"
            )));
        }
        let mut starts = vec![0; (0..entries).map(&label).max().map_or(0, |last| last + 1) + 1];
        (0..entries).for_each(|entry| starts[label(entry)] += 1);
        (1..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        let mut members = vec![0; entries];
        for entry in (0..entries).rev() {
            starts[label(entry)] -= 1;
            members[starts[label(entry)]] = entry;
        }
        Ok(Self { starts, members })
    }
}

/// A penalty whose parts have been checked against each other.
pub(crate) struct BlockPenalty<'a> {
    pub weights: Option<&'a [f64]>,
    pub groups: Option<Groups>,
    pub nonnegative: bool,
    pub power: f64,
    /// The entries of x on this process.
    pub entries: usize,
}

/// What a certificate needs to know of A*z.
#[derive(Clone, Copy, Default)]
pub(crate) struct DualNorm {
    /// The largest ‖(A*z)ᵦ‖ / wᵦ over penalised blocks.
    pub largest: f64,
    /// The largest ‖(A*z)ᵦ‖ over unpenalised blocks, over the largest weight.
    pub unpenalised: f64,
}

impl BlockPenalty<'_> {
    pub fn blocks(&self) -> usize {
        self.groups.as_ref().map_or(self.entries, |groups| groups.starts.len() - 1)
    }

    pub fn is_convex(&self) -> bool {
        self.power == 1.0
    }

    /// Whether it is the plain ℓ1 norm.
    pub fn is_plain(&self) -> bool {
        self.weights.is_none() && self.groups.is_none() && !self.nonnegative && self.is_convex()
    }

    /// Whether ascending blocks have ascending entries.
    pub fn keeps_order(&self) -> bool {
        self.groups.as_ref().is_none_or(|groups| groups.members.is_sorted())
    }

    #[inline(always)]
    pub fn weight(&self, block: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[block])
    }

    /// The entries of x in `block`.
    #[inline(always)]
    pub fn members(&self, block: usize) -> impl ExactSizeIterator<Item = usize> {
        let places: Range<usize> = match &self.groups {
            Some(groups) => groups.starts[block]..groups.starts[block + 1],
            None => block..block + 1,
        };
        places.map(|place| self.groups.as_ref().map_or(place, |groups| groups.members[place]))
    }

    /// ‖factor · vectorᵦ‖².
    #[inline(always)]
    pub fn squared<T: Scalar>(&self, vector: &[T], factor: f64, block: usize) -> f64 {
        self.members(block).map(|entry| (vector[entry].widen() * factor).norm_sqr()).sum()
    }

    /// ‖cᵦ‖², or under x ≥ 0 that of its positive part. The block is nonzero only if ‖cᵦ‖ reaches its weight.
    #[inline(always)]
    pub fn squared_correlation<T: Scalar>(&self, correlation: &[T], block: usize) -> f64 {
        if self.nonnegative {
            self.members(block).map(|entry| correlation[entry].widen().re.max(0.0).powi(2)).sum()
        } else {
            self.squared(correlation, 1.0, block)
        }
    }

    /// The penalty of factor · x.
    pub fn value<T: Scalar>(&self, x: &[T], factor: f64, space: Space) -> f64 {
        let [value] = if self.is_plain() {
            space.sum(
                x,
                GRAIN,
                #[inline(always)]
                |x| [sum_pairs(x, x, |entry, _| (entry.widen() * factor).norm_sqr().sqrt())],
            )
        } else {
            let raised = |norm: f64| if self.is_convex() || norm == 0.0 { norm } else { norm.powf(self.power) };
            let term = |block| self.weight(block) * raised(self.squared(x, factor, block).sqrt());
            space.sum(0..self.blocks(), GRAIN, |blocks| [blocks.map(term).sum()])
        };
        value
    }

    /// The dual norm of `correlation`, which must be finite.
    pub fn dual_norm<T: Scalar>(&self, correlation: &[T], space: Space) -> DualNorm {
        if self.is_plain() {
            let [largest] = space.max(
                correlation,
                GRAIN,
                // Non-negative numbers sort as their bits do, and an integer maximum vectorises.
                #[inline(always)]
                |piece| {
                    [f64::from_bits(piece.iter().fold(0, |top, entry| entry.magnitude_squared().to_bits().max(top)))]
                },
            );
            return DualNorm { largest: largest.sqrt(), unpenalised: 0.0 };
        }
        let [largest, unpenalised, heaviest] = space.max(0..self.blocks(), GRAIN, |blocks| {
            blocks.fold([0.0f64; 3], |[largest, unpenalised, heaviest], block| {
                let (norm, weight) = (self.squared_correlation(correlation, block).sqrt(), self.weight(block));
                if weight > 0.0 {
                    [largest.max(norm / weight), unpenalised, heaviest.max(weight)]
                } else {
                    [largest, unpenalised.max(norm), heaviest]
                }
            })
        });
        DualNorm { largest, unpenalised: unpenalised / if heaviest > 0.0 { heaviest } else { 1.0 } }
    }

    /// Σ ‖(A*z)ᵦ‖ ‖factor · xᵦ‖ over unpenalised blocks: what a lower bound gives up because A*z
    /// is not exactly zero there.
    pub fn unpenalised_charge<T: Scalar>(&self, correlation: &[T], x: &[T], factor: f64, space: Space) -> f64 {
        let Some(weights) = self.weights else { return 0.0 };
        let term = |block| self.squared_correlation(correlation, block).sqrt() * self.squared(x, factor, block).sqrt();
        space.sum(0..self.blocks(), GRAIN, |blocks| [blocks.filter(|&block| weights[block] == 0.0).map(term).sum()])[0]
    }
}
