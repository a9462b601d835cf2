//! One result from a raw file that is read a few slices at a time.

use std::time::Duration;

use pursuit::mri::Reconstruction;
use pursuit::operators::memory;
use pursuit::{Complex32, Status};

use super::slices::SLICE_AXIS;
use crate::common::note;
use crate::failure::Failure;

#[derive(Default)]
pub struct Parts {
    /// The slices so far.
    pub slices: usize,
    /// All that the user was told.
    pub notes: Vec<String>,
    /// With room in its image for every slice.
    joined: Option<Reconstruction>,
}

impl Parts {
    /// The time that they took.
    pub fn time(&self) -> Duration {
        Duration::from_secs_f64(self.joined.as_ref().map_or(0.0, |whole| whole.seconds))
    }

    /// Prints the notes that are new.
    pub fn tell(&mut self, notes: &[String]) {
        for text in notes {
            if !self.notes.contains(text) {
                note!("{}{text}", if text.starts_with("warning:") { "" } else { "note: " });
                self.notes.push(text.clone());
            }
        }
    }

    /// Returns the whole once no slices are `left`, or a part has been stopped. Slices not begun are then 0.
    pub fn add(&mut self, mut part: Reconstruction, left: usize) -> Result<Option<Reconstruction>, Failure> {
        self.tell(&part.notes);
        if self.joined.is_none() && left == 0 {
            return Ok(Some(part));
        }
        let (count, image) = (part.shape.get(SLICE_AXIS).copied().unwrap_or(1), std::mem::take(&mut part.image));
        let (len, is_stopped) = (image.len() / count, matches!(part.status, Status::Interrupted | Status::TimeLimit));
        let mut whole = match self.joined.take() {
            Some(whole) => merged(whole, &part, self.slices as f64 / (self.slices + count) as f64),
            None => {
                self.tell(&[format!(
                    "for want of memory, its slices are read about {count} at a time, each lot with its own λ"
                )]);
                part.shape.resize(SLICE_AXIS, 1);
                part.shape.push(count + left);
                part.frames = part.frames / count * (count + left);
                part.image =
                    memory::zeroed::<Complex32>(len * (count + left), "the image").map_err(pursuit::Error::from)?;
                part.maps = Vec::new();
                part
            }
        };
        let place = whole.image.get_mut(self.slices * len..).and_then(|rest| rest.get_mut(..image.len()));
        place.ok_or_else(|| Failure::Input("the raw file changed while it was read".into()))?.copy_from_slice(&image);
        self.slices += count;
        if left == 0 || is_stopped {
            return Ok(Some(whole));
        }
        self.joined = Some(whole);
        Ok(None)
    }
}

/// The figures of both, where the `whole` so far has this `share` of their slices. λ and the noise stay the first part's.
fn merged(mut whole: Reconstruction, part: &Reconstruction, share: f64) -> Reconstruction {
    whole.status = if part.status.is_success() { whole.status } else { part.status };
    whole.fits &= part.fits;
    whole.misfit = whole.misfit.max(part.misfit);
    whole.sampled_fraction = share * whole.sampled_fraction + (1.0 - share) * part.sampled_fraction;
    whole.residual = whole.residual.hypot(part.residual);
    whole.iterations = whole.iterations.max(part.iterations);
    whole.products += part.products;
    whole.seconds += part.seconds;
    whole
}
