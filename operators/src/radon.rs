//! Parallel-beam tomography.

use std::marker::PhantomData;
use std::ops::Range;

use crate::parallel::{GRAIN, Runs, for_each};
use crate::{Error, LinearOperator, Real};

/// The largest side of an image.
const LARGEST_SIZE: usize = 1 << 15;
/// The zeros at each end of a line, which interpolation may touch.
const PAD: usize = 3;
/// The samples that are interpolated at a time.
const BLOCK: usize = 64;

/// The line integrals of a square image, one row of detectors for each view (Joseph 1982).
///
/// With c = ⌊size / 2⌋, the view at angle θ sees the pixel in row c + y and column c + x at the detector c + x cos θ − y sin θ.
/// Only the pixels within size / 2 of the centre are seen. This is the geometry of `skimage.transform.radon` with
/// `circle=True`, whose result is the transpose. The adjoint is exact.
///
/// ```
/// use pursuit_operators::{LinearOperator, Radon};
///
/// // The sums of the columns.
/// let image = [0.0, 1.0, 0.0, 2.0, 3.0, 4.0, 0.0, 5.0, 0.0];
/// assert_eq!(Radon::<f64>::new(3, &[0.0])?.matvec(&image)?, [2.0, 9.0, 4.0]);
/// # Ok::<(), pursuit_operators::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Radon<R> {
    grid: [usize; 2],
    views: Vec<View>,
    element: PhantomData<R>,
}

#[derive(Debug, Clone, Copy)]
struct View {
    cos: f64,
    sin: f64,
}

impl<R: Real> Radon<R> {
    /// For images of `size` × `size`, and as many detectors in a view at each of the `angles`, which are in degrees.
    pub fn new(size: usize, angles: &[f64]) -> Result<Self, Error> {
        if !(1..=LARGEST_SIZE).contains(&size) {
            return Err(Error::Invalid(format!("there are {size} detectors: there must be 1 to {LARGEST_SIZE}")));
        } else if angles.is_empty() {
            return Err(Error::Invalid("there are no angles".into()));
        } else if let Some(at) = angles.iter().position(|angle| !angle.is_finite()) {
            return Err(Error::NotFinite(format!("angle {at} (counting from 0)")));
        }
        let views = angles.iter().map(|angle| angle.to_radians().sin_cos()).map(|(sin, cos)| View { cos, sin });
        Ok(Self { grid: [size; 2], views: views.collect(), element: PhantomData })
    }

    /// The columns of `row` that are seen. By symmetry they are also the rows of that column.
    #[doc(hidden)]
    pub fn chord(&self, row: usize) -> Range<usize> {
        let (size, centre) = (self.grid[0], self.grid[0] / 2);
        let reach = (size * size / 4 - row.abs_diff(centre).pow(2)).isqrt();
        centre - reach..size.min(centre + reach + 1)
    }
}

/// Adds to outₖ the samples of `line` about the place start + k · step, under a triangle of this `half_width`, up to 1.
#[inline(always)]
fn add_interpolated<R: Real>(line: &[R], start: f64, step: f64, half_width: f64, height: f64, out: &mut [R]) {
    /// Added to a whole number, this leaves it in the low bits.
    const SHIFT: f64 = (1u64 << 52) as f64;
    let (slope, height) = (R::of(height / half_width), R::of(height));
    let (mut places, mut fractions, mut pairs) = ([0u32; BLOCK], [R::ZERO; BLOCK], [[R::ZERO; 2]; BLOCK]);
    let positive = |value: R| if value > R::ZERO { value } else { R::ZERO };
    // Only the second of the three loops cannot be vectorised, and it does nothing but copy.
    for (block, out) in out.chunks_mut(BLOCK).enumerate() {
        let first = start + (block * BLOCK) as f64 * step;
        for (k, (place, fraction)) in places.iter_mut().zip(&mut fractions).enumerate() {
            let position = first + f64::from(k as i32) * step;
            (*place, *fraction) = ((position.floor() + SHIFT).to_bits() as u32, R::of(position - position.floor()));
        }
        for (pair, &place) in pairs.iter_mut().zip(&places[..out.len()]) {
            pair.copy_from_slice(&line[place as usize..place as usize + 2]);
        }
        for ((out, [left, right]), &fraction) in out.iter_mut().zip(&pairs).zip(&fractions) {
            *out += *left * positive(height - slope * fraction) + *right * positive(height - slope + slope * fraction);
        }
    }
}

impl<R: Real> LinearOperator for Radon<R> {
    type Scalar = R;

    fn rows(&self) -> usize {
        self.views.len() * self.grid[0]
    }

    fn cols(&self) -> usize {
        self.grid[0] * self.grid[1]
    }

    /// A ray meets each row, or each column if it is nearer to level, between two pixels.
    fn apply(&self, x: &[R], y: &mut [R], scratch: &mut [R]) {
        let (size, centre, width) = (self.grid[0], (self.grid[0] / 2) as f64, self.grid[0] + 2 * PAD);
        let lines = &mut scratch[..2 * size * width];
        for_each((0..2 * size, Runs(&mut *lines, width)), 2 * GRAIN / size, |(indices, Runs(lines, _))| {
            lines.fill(R::ZERO);
            for (index, line) in indices.zip(lines.chunks_mut(width)) {
                let (first, stride) = if index < size { (index * size, 1) } else { (index - size, size) };
                self.chord(index % size).for_each(|k| line[PAD + k] = x[first + k * stride]);
            }
        });
        let (rows, columns) = lines.split_at(size * width);
        for_each(
            (&self.views[..], Runs(y, size)),
            8 * GRAIN / self.cols(),
            #[inline(always)]
            |(views, Runs(y, _))| {
                y.fill(R::ZERO);
                for (&View { cos, sin }, detectors) in views.iter().zip(y.chunks_mut(size)) {
                    // The detector of place k on line l is origin + along · k, with origin linear in l.
                    let (lines, along, across) =
                        if cos.abs() >= sin.abs() { (rows, cos, -sin) } else { (columns, -sin, cos) };
                    for (index, line) in lines.chunks(width).enumerate() {
                        let (origin, chord) =
                            (centre + across * (index as f64 - centre) - along * centre, self.chord(index));
                        let [a, b] = [chord.start as f64 - 1.0, chord.end as f64].map(|k| origin + along * k);
                        let met = (a.min(b).ceil() as usize).min(size)..((a.max(b) + 1.0) as usize).min(size);
                        let start = PAD as f64 + (met.start as f64 - origin) / along;
                        add_interpolated(line, start, 1.0 / along, 1.0, 1.0 / along.abs(), &mut detectors[met]);
                    }
                }
            },
        );
    }

    /// The same entries, gathered by each pixel from the two detectors beside its shadow.
    fn adjoint(&self, y: &[R], x: &mut [R], scratch: &mut [R]) {
        let (size, centre, width) = (self.grid[0], (self.grid[0] / 2) as f64, self.grid[0] + 2 * PAD);
        let lines = &mut scratch[..self.views.len() * width];
        lines.fill(R::ZERO);
        lines.chunks_mut(width).zip(y.chunks(size)).for_each(|(line, own)| line[PAD..][..size].copy_from_slice(own));
        for_each(
            (0..size, Runs(x, size)),
            8 * GRAIN / self.rows(),
            #[inline(always)]
            |(indices, Runs(x, _))| {
                x.fill(R::ZERO);
                for (index, row) in indices.zip(x.chunks_mut(size)) {
                    let chord = self.chord(index);
                    for (&View { cos, sin }, line) in self.views.iter().zip(lines.chunks(width)) {
                        let shadow = cos * (chord.start as f64 - centre) - sin * (index as f64 - centre);
                        let (start, half_width) = (PAD as f64 + centre + shadow, cos.abs().max(sin.abs()));
                        add_interpolated(line, start, cos, half_width, 1.0 / half_width, &mut row[chord.clone()]);
                    }
                }
            },
        );
    }

    fn scratch_len(&self) -> usize {
        self.views.len().max(2 * self.grid[0]) * (self.grid[0] + 2 * PAD)
    }

    fn single_precision(&self) -> Option<Box<dyn LinearOperator<Scalar = f32> + Send + '_>> {
        let single = || Radon { grid: self.grid, views: self.views.clone(), element: PhantomData };
        (R::PRECISION < f32::EPSILON.into()).then(|| Box::new(single()) as _)
    }

    fn grid(&self) -> Option<&[usize]> {
        Some(&self.grid)
    }
}
