//! Matrices on a grid that a fast transform diagonalises, and fitting one to an operator.

use pursuit_operators::parallel::{self, GRAIN, Runs};
use pursuit_operators::{Complex, Fft, LinearOperator, Real, SubsampledDct};

use super::map::Map;
use super::real_filter::RealFilter;
use super::reduce::Space;
use super::slab_cosine::SlabCosine;
use super::slab_fourier::SlabFourier;
use super::vector::{assign, parts, parts_mut, scaled, update, zeros};
use crate::Error;

/// The random products behind a fit. Two show whether it is exact.
const PROBES: u64 = 4;
/// A fit whose squared relative misfit is below this has only the rounding of single precision.
const EXACT: f64 = 1e-10;

/// What lies past the edges of the grid, which decides the transform.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Edges {
    Periodic,
    Reflecting,
}

enum Kernel<R: Real> {
    /// With a filter of half the cost, if the vectors are real and the last size is even.
    Fourier(Fft<R>, Option<RealFilter<R>>),
    FourierOnSlabs(Box<SlabFourier<R>>),
    Cosine(Cosine<R>),
}

enum Cosine<R: Real> {
    Whole(SubsampledDct<R>),
    OnSlabs(Box<SlabCosine<R>>),
}

impl<R: Real> Cosine<R> {
    fn forward(&mut self, values: &[R], coefficients: &mut [R], scratch: &mut [R]) {
        match self {
            Self::Whole(dct) => dct.apply(values, coefficients, scratch),
            Self::OnSlabs(dct) => dct.forward(values, coefficients),
        }
    }

    fn inverse(&mut self, coefficients: &mut [R], values: &mut [R], scratch: &mut [R]) {
        match self {
            Self::Whole(dct) => dct.adjoint(coefficients, values, scratch),
            Self::OnSlabs(dct) => dct.inverse(coefficients, values),
        }
    }
}

/// The unitary transform of vectors on a grid with `width` real numbers at each point, computed in the precision `R`.
pub(crate) struct Transform<R: Real> {
    kernel: Kernel<R>,
    /// That of this process's coefficients. On slabs they are not in the order of x.
    grid: Vec<usize>,
    pub edges: Edges,
    width: usize,
    /// The complex array of the FFT, or the values and the coefficients of the cosine transform.
    work: Vec<Complex<R>>,
    scratch: Vec<Complex<R>>,
}

/// The spectrum of the matrix that is nearest to K*K among those that a transform diagonalises.
pub(crate) struct Fit {
    pub spectrum: Vec<f64>,
    pub is_exact: bool,
}

impl<R: Real> Transform<R> {
    pub fn new(space: Space, grid: &[usize], width: usize, edges: Edges) -> Result<Self, Error> {
        let points = grid.iter().product();
        let (grid, work, scratch, kernel) = match (edges, space.slabs()) {
            (Edges::Periodic, None) => {
                let can_halve = width == 1 && grid.last().is_some_and(|len| len.is_multiple_of(2));
                let (fft, real) = (Fft::new(grid)?, can_halve.then(|| RealFilter::new(grid)).transpose()?);
                let scratch = fft.scratch_len().max(real.as_ref().map_or(0, RealFilter::scratch_len));
                (grid.to_vec(), points, scratch, Kernel::Fourier(fft, real))
            }
            (Edges::Reflecting, None) => {
                let dct = SubsampledDct::new(grid, &Vec::from_iter(0..points))?;
                (grid.to_vec(), points, dct.scratch_len().div_ceil(2), Kernel::Cosine(Cosine::Whole(dct)))
            }
            (Edges::Periodic, Some(slabs)) => {
                let fft = SlabFourier::new(slabs, width == 1)?;
                (fft.shape().to_vec(), 0, 0, Kernel::FourierOnSlabs(Box::new(fft)))
            }
            (Edges::Reflecting, Some(slabs)) => {
                let dct = SlabCosine::new(slabs)?;
                let numbers = slabs.planes().len() * slabs.plane_len() + dct.shape().iter().product::<usize>();
                (dct.shape().to_vec(), numbers.div_ceil(2), 0, Kernel::Cosine(Cosine::OnSlabs(Box::new(dct))))
            }
        };
        Ok(Self { kernel, grid, edges, width, work: zeros(work)?, scratch: zeros(scratch)? })
    }

    /// The coefficients on this process.
    pub fn points(&self) -> usize {
        self.grid.iter().product()
    }

    /// The `values` of a spectrum that lies as x does, in the order of the coefficients.
    pub fn arrange(&self, values: Vec<f64>) -> Result<Vec<f64>, Error> {
        match &self.kernel {
            Kernel::FourierOnSlabs(fft) => fft.arrange(&values),
            Kernel::Cosine(Cosine::OnSlabs(dct)) => dct.arrange(&values),
            _ => Ok(values),
        }
    }

    /// Writes `vector` with its coefficients multiplied by `weights`.
    pub fn filter<S: Real>(&mut self, vector: &[S], weights: &[R], out: &mut [S]) {
        let Self { kernel, width, work, scratch, .. } = self;
        match kernel {
            Kernel::Fourier(_, Some(real)) => {
                let gain = |weight| Complex::new(weight, R::ZERO);
                if size_of::<S>() == size_of::<R>() {
                    return real.run(vector, weights, gain, bytemuck::cast_slice_mut(out), scratch);
                }
                let filtered = &mut parts_mut(work)[..out.len()];
                real.run(vector, weights, gain, filtered, scratch);
                assign(out, 1.0, filtered);
            }
            Kernel::Fourier(fft, None) => {
                embed(vector, work);
                fft.filter(work, weights, scratch);
                if *width == 1 {
                    update(out, work, |_, value| S::of(value.re.widen().re))
                } else {
                    assign(out, 1.0, work)
                }
            }
            Kernel::FourierOnSlabs(fft) => fft.filter(vector, weights, out),
            Kernel::Cosine(dct) => {
                let (values, rest) = parts_mut(work).split_at_mut(vector.len() / *width);
                let coefficients = &mut rest[..weights.len()];
                for part in 0..*width {
                    copy_strided(&vector[part..], *width, values, 1);
                    dct.forward(values, coefficients, parts_mut(scratch));
                    update(coefficients, weights, |entry, weight| entry * weight);
                    dct.inverse(coefficients, values, parts_mut(scratch));
                    copy_strided(values, 1, &mut out[part..], *width);
                }
            }
        }
    }

    /// Writes the squared magnitude of each coefficient of `vector`.
    pub fn powers<S: Real>(&mut self, vector: &[S], powers: &mut [R]) {
        let Self { kernel, width, work, scratch, .. } = self;
        match kernel {
            Kernel::Fourier(fft, _) => {
                embed(vector, work);
                fft.forward(work, scratch);
                update(powers, work, |_, entry| entry.norm_sqr());
            }
            Kernel::FourierOnSlabs(fft) => fft.powers(vector, powers),
            Kernel::Cosine(dct) => {
                let (values, rest) = parts_mut(work).split_at_mut(vector.len() / *width);
                let coefficients = &mut rest[..powers.len()];
                for part in 0..*width {
                    copy_strided(&vector[part..], *width, values, 1);
                    dct.forward(values, coefficients, parts_mut(scratch));
                    update(
                        powers,
                        coefficients,
                        |sum, entry| if part > 0 { sum + entry * entry } else { entry * entry },
                    );
                }
            }
        }
    }

    /// Fits a spectrum S to the products Y = K*KX with noise X: S² = Σ|Ŷ|² / Σ|X̂|² at each frequency. The `products` that
    /// an earlier fit of this map made are used again.
    ///
    /// Unless it is exact, neighbouring frequencies share their sums, which evens out the chance of so few probes.
    pub fn fit(&mut self, map: &mut Map, products: &mut Vec<Vec<R>>) -> Result<Fit, Error> {
        let (points, mut noise, mut misfit) = (self.points(), zeros::<f64>(map.cols)?, 0.0);
        let (mut inputs, mut outputs, mut overlaps) =
            (zeros::<f64>(points)?, zeros::<f64>(points)?, zeros::<f64>(points)?);
        let (mut input, mut output, mut image) = (zeros::<R>(points)?, zeros::<R>(points)?, zeros(map.rows)?);
        for probe in 0..PROBES {
            map.domain.fill_with_noise(&mut noise, 1, 2 + probe);
            self.powers(&noise, &mut input);
            if products.len() == probe as usize {
                map.normal(&mut noise, &mut image)?;
                products.push(scaled(1.0, &noise)?);
            }
            self.powers(&products[probe as usize], &mut output);
            // Σ(|Ŷ| − S|X̂|)² = 2(Σ|Ŷ|² − S Σ|X̂||Ŷ|).
            let all = (&mut inputs[..], &mut outputs[..], &mut overlaps[..], &input[..], &output[..]);
            let [total, explained] = map.domain.space.sum(all, GRAIN, |(inputs, outputs, overlaps, input, output)| {
                (0..input.len()).fold([0.0; 2], |[total, explained], k| {
                    let (input, output) = (input[k].widen().re, output[k].widen().re);
                    (inputs[k], outputs[k]) = (inputs[k] + input, outputs[k] + output);
                    overlaps[k] += (input * output).sqrt();
                    [total + outputs[k], explained + ratio_root(outputs[k], inputs[k]) * overlaps[k]]
                })
            });
            misfit = 2.0 * (1.0 - explained / total);
            if probe > 0 && misfit <= EXACT {
                break;
            }
        }
        if misfit > EXACT {
            (inputs, outputs) = (self.smoothed(inputs)?, self.smoothed(outputs)?);
        }
        update(&mut outputs, &inputs, ratio_root);
        Ok(Fit { spectrum: outputs, is_exact: misfit <= EXACT })
    }

    /// The sums of each coefficient's `values` with those of its neighbours, along every axis.
    fn smoothed(&self, mut values: Vec<f64>) -> Result<Vec<f64>, Error> {
        let (mut stride, mut sums) = (values.len(), zeros(values.len())?);
        for &len in &self.grid {
            stride /= len;
            for (line, sums) in sums.chunks_mut(stride).enumerate() {
                let (place, first) = (line % len, line - line % len);
                let beside = match self.kernel {
                    Kernel::Fourier(..) => [(place + len - 1) % len, (place + 1) % len],
                    _ => [place.saturating_sub(1), (place + 1).min(len - 1)],
                };
                let [before, after] = beside.map(|place| &values[(first + place) * stride..]);
                (0..stride).for_each(|k| sums[k] = before[k] + values[line * stride + k] + after[k]);
            }
            std::mem::swap(&mut values, &mut sums);
        }
        Ok(values)
    }
}

#[inline(always)]
fn ratio_root(output: f64, input: f64) -> f64 {
    (output / input.max(f64::MIN_POSITIVE)).sqrt()
}

/// `vector`, which is real or holds pairs of parts, as complex numbers.
fn embed<S: Real, R: Real>(vector: &[S], out: &mut [Complex<R>]) {
    if vector.len() == parts(out).len() {
        return assign(out, 1.0, vector);
    }
    update(out, vector, |_, value| Complex::new(R::of(value.widen().re), R::ZERO));
}

/// Copies every `from_step`-th entry of `from` to every `to_step`-th of `to`.
fn copy_strided<A: Real, B: Real>(from: &[A], from_step: usize, to: &mut [B], to_step: usize) {
    if from_step == to_step {
        return assign(to, 1.0, from);
    }
    parallel::for_each((Runs(from, from_step), Runs(to, to_step)), GRAIN, |(Runs(from, _), Runs(to, _))| {
        let pairs = to.iter_mut().step_by(to_step).zip(from.iter().step_by(from_step));
        pairs.for_each(|(to, from)| *to = B::of(from.widen().re));
    });
}
