//! Chooses and builds the engine of a subsampled transform.

use std::sync::Arc;

use super::lanes::Float;
use super::numbers::{by_precision, describe, grid_len};
use super::tiled::{Cut, Member, TileSamples, Tiled, Tiling};
use super::untiled::Untiled;
use super::{SampledTransform, TransformKind};
use crate::{Error, Real, memory};

type Engine<R> = Arc<dyn SampledTransform<R>>;

/// The engines of a transform on vectors of `R`.
pub struct Plan<R> {
    pub kind: TransformKind,
    pub full: Engine<R>,
    /// One that works in single precision, if `full` does not.
    pub single: Option<Engine<R>>,
    /// The same, on vectors of `f32`.
    pub narrow: Option<Engine<f32>>,
    /// One on vectors of `f64`, for the entries of A*A.
    pub double: Option<Engine<f64>>,
    /// Present if the engines are tiled. Only those take a selection, or go both ways.
    pub layout: Option<Arc<Tiling>>,
    /// How often the most frequent sample occurs.
    pub multiplicity: usize,
}

impl<R: Real> Plan<R> {
    /// The plan for one process.
    pub fn new(shape: &[usize], kind: TransformKind, samples: &[usize]) -> Result<Self, Error> {
        let layout = lay_out(shape, kind, samples, size_of::<R>())?;
        Self::on(layout, shape, kind, samples)
    }

    /// The plan for valid `samples`, which all lie in the row tiles of `layout`.
    pub fn on(layout: Option<Tiling>, shape: &[usize], kind: TransformKind, samples: &[usize]) -> Result<Self, Error> {
        let request = Request { layout: layout.map(Arc::new), shape, kind, samples };
        by_precision::<R, _, _, _>(|| request.plan_f32(), || request.plan_f64())
    }
}

/// Checks the arguments, and cuts the grid for one process. `size` is the bytes of a real number.
fn lay_out(shape: &[usize], kind: TransformKind, samples: &[usize], size: usize) -> Result<Option<Tiling>, Error> {
    let (len, real) = (grid_len(shape)?, kind.is_real());
    if let Some(position) = samples.iter().position(|&sample| sample >= len) {
        return Err(Error::IndexOutOfRange { position, index: samples[position], len });
    }
    require_memory(shape, len, if real { size } else { 2 * size })?;
    Ok(Cut::choose(shape, kind, 1).map(|cut| Tiling::new(cut, kind, Member::ALONE)))
}

/// Refuses a transform if x and the work array, each of `len` entries of `size` bytes, do not fit.
pub fn require_memory(shape: &[usize], len: usize, size: usize) -> Result<(), Error> {
    memory::require((len as u64).saturating_mul(2 * size as u64), &format!("a transform of shape {}", describe(shape)))
}

struct Request<'a> {
    layout: Option<Arc<Tiling>>,
    shape: &'a [usize],
    kind: TransformKind,
    samples: &'a [usize],
}

impl Request<'_> {
    #[inline(never)]
    fn plan_f32(&self) -> Result<Plan<f32>, Error> {
        self.plan(|plan, layout, samples| plan.double = Some(Arc::new(Tiled::<f64>::new(layout, samples))))
    }

    #[inline(never)]
    fn plan_f64(&self) -> Result<Plan<f64>, Error> {
        let plan = self.plan(|plan, layout, samples| {
            let single = Arc::new(Tiled::<f32>::new(layout, samples));
            plan.single = Some(single.clone());
            plan.narrow = Some(single);
        })?;
        Ok(Plan { double: Some(plan.full.clone()), ..plan })
    }

    /// `add_others` gives a tiled plan its engines in the other precision.
    fn plan<R: Float>(
        &self,
        add_others: impl Fn(&mut Plan<R>, &Arc<Tiling>, &Arc<TileSamples>),
    ) -> Result<Plan<R>, Error> {
        let Some(layout) = &self.layout else {
            let mut sorted = self.samples.to_vec();
            sorted.sort_unstable();
            let multiplicity = sorted.chunk_by(|a, b| a == b).map(<[_]>::len).max().unwrap_or(1);
            let full = Arc::new(Untiled::new(self.shape, self.kind, self.samples)?);
            return Ok(Plan {
                kind: self.kind,
                full,
                single: None,
                narrow: None,
                double: None,
                layout: None,
                multiplicity,
            });
        };
        let samples = Arc::new(TileSamples::new(layout, self.samples)?);
        let mut plan = Plan {
            kind: self.kind,
            full: Arc::new(Tiled::<R>::new(layout, &samples)),
            single: None,
            narrow: None,
            double: None,
            layout: Some(layout.clone()),
            multiplicity: samples.multiplicity,
        };
        add_others(&mut plan, layout, &samples);
        Ok(plan)
    }
}
