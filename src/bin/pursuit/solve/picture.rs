//! What `solve` does for data that are a picture.

use pursuit::io::{self, Array, Finished, Format, Kind, Order, Output, Style, View};
use pursuit::operators::Boundary;
use pursuit::{Complex64, Scalar};

use super::args::Args;
use super::inputs::Source;
use crate::common::note;
use crate::team::Team;

/// Opposite edges do not join if the mean square of their difference is this many times that of neighbours.
const SEAM: f64 = 16.0;

/// How to draw x with the brightness and the depth of the data.
pub struct Brightness {
    kind: Kind,
    /// The data's level for an x of 1.
    gain: f64,
    /// The largest level of the bits that the data use, such as 12 of 16.
    top: f64,
}

impl Brightness {
    /// `None` unless the `data` are grey levels under a blur or no A.
    pub fn of(data: &Array, source: &Source) -> Option<Self> {
        let kind = Some(data.kind()).filter(|kind| matches!(kind, Kind::U8 | Kind::U16))?;
        let gain = match source {
            Source::Identity => 1.0,
            Source::Kernel(kernel, _) => {
                let taps: Vec<f64> = kernel.clone().into_vec().ok()?;
                let sum: f64 = taps.iter().sum();
                // A measured blur has a few negative taps. A derivative has as many as positive ones.
                Some(sum).filter(|&sum| 2.0 * sum > taps.iter().map(|tap| tap.abs()).sum())?
            }
            _ => return None,
        };
        let largest = data.clone().into_vec::<f32>().ok()?.into_iter().fold(255.0, f32::max) as u32;
        Some(Self { kind, gain, top: f64::from((largest + 1).next_power_of_two() - 1) })
    }

    /// `None` unless the `output` is a PNG or a GIF. One plane keeps 16 bits in a PNG, and all else is drawn in 8.
    pub fn draw<T: Scalar>(&self, output: &Output, x: &[T], shape: &[usize]) -> Option<Result<Finished, io::Error>> {
        let (levels, style) = (x.iter().map(|value| self.gain * value.widen().re), Style::of(self.kind, 1));
        match output.format() {
            Format::Png if output.check_picture(shape, &style).is_ok() => {
                Some(output.write_picture(View::new(&Vec::from_iter(levels), shape, Order::C), &style))
            }
            Format::Png | Format::Gif => {
                let grey = Vec::from_iter(levels.map(|level| (255.0 * level / self.top).round() as u8));
                Some(output.write(View::grey(&grey, shape, Order::C)))
            }
            _ => None,
        }
    }
}

/// Warns if the blur is periodic along an axis where the data on this `grid` are plainly not. Each process has a slab `y`.
pub fn check_boundary<T: Scalar>(args: &Args, team: &dyn Team, widths: &[usize], grid: &[usize], y: &[T]) {
    let is_periodic = args.boundary.is_none_or(|boundary| boundary == Boundary::Periodic);
    let has_seam = |axis: usize| {
        let stride: usize = grid[axis + 1..].iter().product();
        let own = if axis == 0 { team.block(grid[0]) } else { 0..grid[axis] };
        let lines =
            |at: usize| y.chunks(own.len() * stride).flat_map(move |slab| &slab[(at - own.start) * stride..][..stride]);
        // The squared step from each place to the next. Only those that the processes' cuts run through are left out.
        let mut steps = vec![0.0; grid[axis]];
        for (at, step) in steps.iter_mut().enumerate().take(own.end - 1).skip(own.start) {
            *step = lines(at).zip(lines(at + 1)).map(|(a, b)| (a.widen() - b.widen()).norm_sqr()).sum();
        }
        let mut seam = vec![Complex64::ZERO; y.len() / own.len()];
        for (at, sign) in [(0, 1.0), (grid[axis] - 1, -1.0)].into_iter().filter(|(at, _)| own.contains(at)) {
            seam.iter_mut().zip(lines(at)).for_each(|(step, value)| *step += sign * value.widen());
        }
        if axis == 0 {
            team.sum(bytemuck::cast_slice_mut(&mut seam));
        }
        steps[grid[axis] - 1] = seam.iter().filter(|_| axis > 0 || team.is_first()).map(Complex64::norm_sqr).sum();
        team.sum(&mut steps);
        let [first, ref inner @ .., last, seam] = steps[..] else { return false };
        let typical = (first + inner.iter().sum::<f64>() + last) / (grid[axis] - 1) as f64;
        seam > SEAM * typical.max(0.5 * (first + last))
    };
    if is_periodic && (0..grid.len()).any(|axis| widths[axis] > 1 && has_seam(axis)) {
        note!(
            "warning: the boundary is periodic, and the data's opposite edges do not join, so x will ring. \
             `pursuit restore` assumes nothing past the edges"
        );
    }
}
