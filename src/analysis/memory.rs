//! What a solve allocates.

use pursuit_operators::Scalar;

use super::cones::Cones;
use super::factor::Factor;
use crate::model::problem::Problem;
use crate::numeric::map::Map;
use crate::numeric::vector::width_of;

/// For each point of a grid: the transforms of the metric and of the repair, with their plans and spectra.
const GRID_BYTES: f64 = 96.0;

/// In bytes.
pub(crate) struct Footprint {
    /// The first-order method and its certificate, with the answer.
    pub least: f64,
    /// The largest factor with the interior-point method, which a solve does without if memory is short.
    pub factor: f64,
}

impl Footprint {
    pub fn of<T: Scalar>(Problem { operator, options, .. }: &Problem<T>) -> Self {
        let (unknowns, width) = (operator.cols(), width_of::<T>());
        // The rows and groups of each term. A ridge or a bound has one for each unknown.
        let others = usize::from(options.ridge > 0.0)
            + if options.bounds.is_free() { 0 } else { 2 - usize::from(options.bounds.is_only(0.0)) };
        let penalties = options.penalties().map(|own| (own.rows(unknowns), own.rows(unknowns) / own.bands.max(1)));
        let terms = [(operator.rows(), operator.rows())]
            .into_iter()
            .chain(penalties)
            .chain(std::iter::repeat_n((unknowns, unknowns), others));
        let (rows, groups): (Vec<usize>, Vec<usize>) =
            terms.map(|(rows, groups)| (rows.saturating_mul(width), groups)).unzip();
        let maps = || options.penalties().filter_map(|own| own.transform).chain([*operator]);

        let sum = |sizes: &[usize]| sizes.iter().map(|&size| size as f64).sum::<f64>();
        let (cols, all_rows, own) = (unknowns as f64 * width as f64, sum(&rows), size_of::<T::Real>() as f64);
        // The iteration has four vectors on each side, and a spare x, the caller's and the best. A certificate has the best
        // duals, those under repair and their images, and the vectors of CG.
        let (iteration, certificate) = (own * (7.0 * cols + 4.0 * all_rows), 8.0 * (5.0 * cols + 3.0 * all_rows));
        let stated = 8.0 * (2.0 * rows[0] as f64 + 2.0 * others as f64 * cols) + maps().map(Map::bytes).sum::<f64>();
        let transforms = if maps().any(|map| map.grid().is_some()) { GRID_BYTES * unknowns as f64 } else { 0.0 };

        let factor = if operator.partition().is_some() { 0.0 } else { Factor::bytes(cols as usize, &rows) };
        let interior =
            8.0 * (sum(&groups) * (1.0 + Cones::numbers(0.0)) + all_rows * (Cones::numbers(1.0) - Cones::numbers(0.0)));
        Self {
            least: iteration + certificate + stated + transforms,
            factor: if factor > 0.0 { factor + interior } else { 0.0 },
        }
    }
}
