//! What the spokes of a radial scan tell of it: how late its gradients were, and how wide the body is.

mod delays;

use std::f64::consts::PI;

use pursuit_operators::{Complex32, Fft, LinearOperator, Scalar};

pub(super) use self::delays::Delays;
use super::axes::Role;
use super::noise::median;
use super::scan::{CheckedScan, rescaled};
use crate::Error;

/// The most spokes that are looked at, the fewest that are taken from one frame alone, and the most frames.
const MOST: usize = 48;
const ENOUGH: usize = 12;
const MOST_FRAMES: usize = 8;
/// A spoke passes within this many of its steps of the centre, and has this many samples on each side of it.
const NEAR: f64 = 4.0;
const LEAST_SIDE: f64 = 6.0;
/// The widths that the grid may have, in fields of view, and the share of a spoke's energy that may stay outside.
const WIDTHS: [f64; 5] = [1.0, 1.25, 1.5, 1.75, 2.0];
const OUTSIDE: f64 = 1e-4;
/// The pixels by which the taper spreads a shadow.
const BLUR: f64 = 1.5;

/// The samples along one axis of a scan with a trajectory.
pub(super) struct Line<'a> {
    pub frame: usize,
    /// The coordinates of the first sample, of that at ⌊len / 2⌋ and of the last.
    pub points: [[f64; 3]; 3],
    pub len: usize,
    /// From the first coil's first sample on, with the strides to the next sample and to the next coil.
    pub data: &'a [Complex32],
    pub strides: [usize; 2],
}

impl Line<'_> {
    /// Its step, if it is straight and evenly sampled.
    fn step(&self) -> Option<[f64; 3]> {
        let [first, middle, last] = self.points;
        let step = [0, 1, 2].map(|at| (last[at] - first[at]) / (self.len - 1) as f64);
        let bend = [0, 1, 2].map(|at| first[at] + (self.len / 2) as f64 * step[at] - middle[at]);
        (length(&bend) < 0.05 * length(&step)).then_some(step)
    }

    /// Its step, the fractional index at which it is nearest to the centre, and the point there, if it is a spoke.
    fn pass(&self) -> Option<([f64; 3], f64, [f64; 3])> {
        let (step, first) = (self.step()?, self.points[0]);
        let index = -(0..3).map(|at| first[at] * step[at]).sum::<f64>() / length(&step).powi(2);
        let nearest = [0, 1, 2].map(|at| first[at] + index * step[at]);
        let is_inside = (LEAST_SIDE..self.len as f64 - LEAST_SIDE).contains(&index);
        (is_inside && length(&nearest) < NEAR * length(&step)).then_some((step, index, nearest))
    }
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}

/// A readout through the centre, with its coordinates in the spokes' plane.
struct Spoke {
    frame: usize,
    step: [f64; 2],
    /// The point nearest to the centre, and its fractional index.
    nearest: [f64; 2],
    centre: f64,
    /// The samples of each coil.
    coils: Vec<Vec<Complex32>>,
}

/// Some of the spokes of a slice, or of the central partition of a stack.
pub(super) struct Spokes {
    /// Which of the scan's `sample_axes` they run along.
    axis: usize,
    /// The two coordinates of the trajectory that they move in.
    pub plane: [usize; 2],
    spokes: Vec<Spoke>,
}

impl Spokes {
    /// Those of `frame`, and of the times after it if it has few. A scan that is not radial in a plane has none.
    pub fn find(scan: &CheckedScan, frame: usize) -> Option<Self> {
        let contrast = |frame| Vec::from_iter(scan.frame_indices(frame).filter(|&(role, _)| role != Role::Time));
        let frames = (frame..scan.frames).chain(0..frame).filter(|&other| contrast(other) == contrast(frame));
        let (frames, lens) = (Vec::from_iter(frames.take(MOST_FRAMES)), scan.sample_axes());
        (0..lens.len()).rev().filter(|_| !scan.is_cartesian()).find_map(|axis| {
            let (inner, mut lines) = (lens[axis + 1..].iter().product::<usize>(), Vec::new());
            for &frame in &frames {
                let firsts =
                    (0..scan.entries() / lens[axis]).map(|line| line / inner * inner * lens[axis] + line % inner);
                let own = firsts.filter_map(|first| scan.line(frame, axis, first));
                lines.extend(own.filter_map(|line| Some((line.pass()?, line))));
                if lines.len() >= ENOUGH {
                    break;
                }
            }
            let moves = |&at: &usize| lines.iter().any(|((step, ..), _)| step[at].abs() > 0.05 * length(step));
            let plane: [usize; 2] = Vec::from_iter((0..3).filter(moves)).try_into().ok()?;
            let height = |((.., nearest), _): &(([f64; 3], f64, [f64; 3]), Line)| nearest[3 - plane[0] - plane[1]];
            let lowest = lines.iter().map(height).min_by(|a, b| a.abs().total_cmp(&b.abs()))?;
            lines.retain(|line| (height(line) - lowest).abs() < 0.01);
            let count = lines.len().min(MOST);
            let spoke = |pick: usize| {
                let ((step, centre, nearest), Line { frame, len, data, strides, .. }) =
                    &lines[pick * lines.len() / count];
                let value =
                    |coil: usize, at: usize| rescaled(data[at * strides[0] + coil * strides[1]], 1.0 / scan.unit);
                let coils = (0..scan.coils).map(|coil| (0..*len).map(|at| value(coil, at)).collect()).collect();
                Spoke {
                    frame: *frame,
                    step: plane.map(|at| step[at]),
                    nearest: plane.map(|at| nearest[at]),
                    centre: *centre,
                    coils,
                }
            };
            let is_measured =
                |spoke: &Spoke| spoke.coils.iter().any(|coil| coil[spoke.centre as usize] != Complex32::ZERO);
            Some(Self { axis, plane, spokes: (0..count).map(spoke).filter(is_measured).collect() })
        })
    }

    /// How many fields of view wide the grid must be to hold the body, as far as the readout's oversampling sees it.
    ///
    /// A spoke's transform is the body's shadow, and what lies past the shadow of the grid is outside the grid.
    pub fn width(&self) -> Result<f64, Error> {
        let Some(len) = self.spokes.first().map(|spoke| spoke.coils[0].len()) else { return Ok(1.0) };
        let (fft, mut shadows) = (Fft::<f32>::centered(&[len])?, Vec::new());
        for spoke in &self.spokes {
            // The taper keeps the spoke's cut ends from ringing.
            let side = spoke.centre.min(len as f64 - spoke.centre);
            let taper = |at: usize| (0.5 * PI * ((at as f64 - spoke.centre) / side).clamp(-1.0, 1.0)).cos() as f32;
            let (taper, mut powers) = (Vec::from_iter((0..len).map(taper)), vec![0.0; len]);
            for coil in &spoke.coils {
                let shadow =
                    fft.rmatvec(&Vec::from_iter(coil.iter().zip(&taper).map(|(value, taper)| value * taper)))?;
                powers.iter_mut().zip(shadow).for_each(|(power, value)| *power += value.magnitude_squared());
            }
            shadows.push(powers);
        }
        // The rim of most readouts has nothing but noise.
        let rims = shadows.iter().flat_map(|powers| powers[..=len / 16].iter().chain(&powers[len - len / 16..]));
        let floor = 2.0 * median(&mut Vec::from_iter(rims.copied()));
        let holds = |width: &f64| {
            self.spokes.iter().zip(&shadows).all(|(spoke, powers)| {
                let edge = 0.5 * width * len as f64 * (spoke.step[0].abs() + spoke.step[1].abs()) + BLUR;
                let outside = (0..len).filter(|at| at.abs_diff(len / 2) as f64 > edge).map(|at| powers[at] - floor);
                outside.sum::<f64>() <= OUTSIDE * powers.iter().sum::<f64>()
            })
        };
        // The tip of a shadow is faint, so a body that does not fit gets the next width too.
        Ok(match WIDTHS.iter().position(holds) {
            Some(0) => 1.0,
            least => least.and_then(|least| WIDTHS.get(least + 1)).copied().unwrap_or(WIDTHS[WIDTHS.len() - 1]),
        })
    }
}
