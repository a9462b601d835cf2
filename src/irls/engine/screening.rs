//! Choosing the working set from the correlation, or from a given x.

use pursuit_operators::Scalar;

use super::lanes::inner;
use super::state::Engine;
use super::sweep::{Blocks, sweep};
use super::working_set::{SetVectors, pack};

use crate::Error;
use crate::model::checks::not_finite;
use crate::numeric::layout::{mix, noise};
use crate::numeric::vector::width_of;

impl<T: Scalar> Engine<'_, T> {
    /// The ε at which about `count` blocks that are now zero would enter.
    pub fn entry_threshold(&mut self, count: f64) -> f64 {
        let (penalty, spacing) = (&self.problem.penalty, self.problem.sample_spacing());
        self.set.mark_support(false);
        for (place, squared) in self.sample.iter_mut().enumerate() {
            // The jitter keeps a periodic signal from hiding between the samples.
            let block = place * spacing + ((u128::from(mix(place as u64)) * spacing as u128) >> 64) as usize;
            let weight = penalty.weight(block);
            let is_candidate = weight > 0.0 && !self.set.marks.has(block);
            *squared = if is_candidate {
                penalty.squared_correlation(&self.correlation, block) / (weight * weight)
            } else {
                0.0
            };
        }
        self.columns.space.near_kth_largest(self.sample, ((count / spacing as f64) as usize).max(1)).sqrt()
    }

    /// Makes the set γ's support, and the blocks whose ‖cᵦ‖ is above `threshold` times their weight.
    pub fn screen(&mut self, threshold: f64) -> Result<(), Error> {
        self.set.mark_support(false);
        self.admit(threshold)
    }

    /// Starts the set of a certificate: the blocks of x above `cut`, in the engine's units.
    pub fn pin(&mut self, x: &[T], cut: f64) -> Result<(), Error> {
        let (penalty, factor) = (&self.problem.penalty, 1.0 / self.unit);
        self.set.mark_support(false);
        self.set.marks.add_where(penalty.blocks(), |block| penalty.squared(x, factor, block) > cut * cut);
        self.adopt()?;
        self.set.vectors(self.columns.space).correlation.fill(0.0);
        self.aim_at(x, cut);
        // From here on the set's correlation is not A*r, which the probes need.
        self.probes_left = 0;
        self.select()?;
        self.set_curvatures()
    }

    /// As `screen`, for a certificate of x. With `pinned_only`, the other blocks are let go.
    pub fn screen_for(&mut self, x: &[T], cut: f64, threshold: f64, pinned_only: bool) -> Result<(), Error> {
        self.set.mark_support(pinned_only);
        self.admit(threshold)?;
        self.aim_at(x, cut);
        Ok(())
    }

    /// Pins the set's blocks where x is above `cut`, and measures their c from the signs of x.
    fn aim_at(&mut self, x: &[T], cut: f64) {
        let SetVectors { layout, columns, base_weight, pinned, scratch, correlation, .. } =
            self.set.vectors(self.columns.space);
        pack(x, columns, 1.0 / self.unit, scratch);
        sweep!(layout, ([base_weight], [pinned], [scratch], [correlation]), |[base_weight], [x], [correlation]| {
            let squared = inner(x, x);
            let factor = squared.above(cut * cut, base_weight / squared.sqrt(), 0.0);
            for part in 0..x.len() {
                correlation[part] = correlation[part] - factor * x[part];
            }
            ([squared.above(cut * cut, 1.0, 0.0)], ([], []))
        });
    }

    /// γ = factor · x, or factor times the correlation vector. The residual is left as it was.
    pub fn load(&mut self, x: Option<&[T]>, factor: f64) -> Result<(), Error> {
        let (penalty, source) = (&self.problem.penalty, x.unwrap_or(&self.correlation));
        self.set.clear();
        self.set.mark_support(false);
        self.set.marks.add_where(penalty.blocks(), |block| penalty.squared(source, factor, block) > 0.0);
        self.adopt()?;
        let SetVectors { columns, value, .. } = self.set.vectors(self.columns.space);
        pack(x.unwrap_or(&self.correlation), columns, factor, value);
        Ok(())
    }

    /// Makes a caller's start fit to go on from: without forbidden signs, and no denser than a
    /// minimiser can be.
    pub fn trim(&mut self) {
        let (space, densest) = (self.columns.space, self.rows.global_len * width_of::<T>());
        let SetVectors { layout, value, scratch, .. } = self.set.vectors(space);
        if self.problem.penalty.nonnegative {
            value.iter_mut().for_each(|value| *value = value.max(0.0));
        }
        let sizes = &mut scratch[..layout.blocks];
        square_blocks(layout, value, sizes);
        if space.kth_largest(sizes, densest + 1) > 0.0 {
            let least = space.kth_largest(sizes, (self.max_support / 2.0) as usize + 1);
            for block in (0..layout.blocks).filter(|&block| sizes[block] <= least) {
                value[layout.start(block)..layout.start(block + 1)].fill(0.0);
            }
        }
    }

    /// The size below which γ's blocks together hold at most `share` of its penalty.
    pub fn negligible_size(&mut self, share: f64) -> f64 {
        // One bin for each halving of the size.
        const BINS: usize = 64;
        let SetVectors { layout, base_weight, value, scratch, .. } = self.set.vectors(self.columns.space);
        let sizes = &mut scratch[..layout.blocks];
        let (largest, mut mass) = (square_blocks(layout, value, sizes), [0.0; BINS]);
        for (squared, weight) in sizes.iter().zip(base_weight) {
            let halvings = largest.to_bits().saturating_sub(squared.to_bits()) >> f64::MANTISSA_DIGITS;
            mass[(halvings as usize).min(BINS - 1)] += *weight * squared.sqrt();
        }
        let mass = self.columns.space.total(mass);
        let (budget, mut spent) = (share * mass.iter().sum::<f64>(), 0.0);
        let dropped = mass.iter().rev().take_while(|&&mass| {
            spent += mass;
            spent <= budget
        });
        let kept = BINS - dropped.count();
        if kept == BINS { 0.0 } else { largest.sqrt() * 0.5f64.powi(kept as i32) }
    }

    fn admit(&mut self, threshold: f64) -> Result<(), Error> {
        let energy =
            self.set.marks.add_violators(&self.problem.penalty, &self.correlation, threshold, self.columns.space);
        self.check_correlation(energy)?;
        self.adopt()?;
        let SetVectors { columns, correlation, .. } = self.set.vectors(self.columns.space);
        pack(&self.correlation, columns, 1.0, correlation);
        self.select()?;
        self.set_curvatures()
    }

    pub(super) fn adopt(&mut self) -> Result<(), Error> {
        self.columns.space.agree(self.set.adopt_marked(&self.problem.penalty))
    }

    pub(super) fn select(&mut self) -> Result<(), Error> {
        self.columns.space.agree(self.products.reserve(self.set.columns().len()))?;
        self.products.counted.select(self.set.columns());
        Ok(())
    }

    /// Gives each block its curvature: estimated, from the operator, or the same for all.
    fn set_curvatures(&mut self) -> Result<(), Error> {
        let SetVectors { layout, columns, scratch, .. } = self.set.vectors(self.columns.space);
        let norms = &mut scratch[..columns.len()];
        let is_known = if self.column_norms.is_empty() {
            let is_known = self.products.metric.is_identity() && self.products.counted.squared_norms(norms);
            !layout.space.any(!is_known)
        } else {
            norms
                .iter_mut()
                .zip(columns)
                .for_each(|(norm, &column)| *norm = self.curvature * f64::from(self.column_norms[column]));
            true
        };
        if self.curvature == 0.0 {
            self.find_typical_curvature(is_known)?;
        }
        let SetVectors { layout, curvature, scratch: norms, .. } = self.set.vectors(self.columns.space);
        let typical = if self.curvature > 0.0 { self.curvature } else { 1.0 };
        // A zero column still needs a finite step.
        let least = f64::EPSILON.powf(1.5) * typical;
        match layout.starts {
            _ if !is_known => curvature.fill(typical),
            None => curvature.iter_mut().zip(norms).for_each(|(curvature, norm)| *curvature = norm.max(least)),
            Some(starts) => {
                for (curvature, ends) in curvature.iter_mut().zip(starts.windows(2)) {
                    let norms = &norms[ends[0] / layout.width..ends[1] / layout.width];
                    *curvature = (norms.iter().sum::<f64>() / norms.len() as f64).max(least);
                }
            }
        }
        Ok(())
    }

    /// The mean over the set of the known squared norms, or else the gain on random signs.
    fn find_typical_curvature(&mut self, is_known: bool) -> Result<(), Error> {
        let entries = self.set.columns().len();
        let SetVectors { scratch, .. } = self.set.vectors(self.columns.space);
        let [sum, count] = if is_known {
            self.columns.space.total([scratch[..entries].iter().sum(), entries as f64])
        } else {
            scratch
                .iter_mut()
                .enumerate()
                .for_each(|(place, part)| *part = noise(place as u64, 1).signum() * (1.5 + noise(place as u64, 2)));
            self.products.apply_into_image(scratch);
            let super::products::Products { metric, image, spare, .. } = &mut self.products;
            [self.rows.space.dot(metric.weigh(image, spare), image), self.columns.space.dot(scratch, scratch)]
        };
        if sum.is_nan() {
            return Err(not_finite(self.products.image, "the operator's product Ax", self.clock.space));
        }
        self.curvature = if count > 0.0 { sum / count } else { 0.0 };
        self.check_range()
    }
}

/// Writes each block's squared norm, and returns the largest.
fn square_blocks(layout: Blocks, value: &[f64], squares: &mut [f64]) -> f64 {
    let ([], [largest]) = sweep!(layout, ([], [squares], [value], []), |[], [value], []| (
        [inner(value, value)],
        ([], [inner(value, value)])
    ));
    largest
}
