//! `pursuit_restore`.

use pursuit::{Error, Loss, Psf, Restore};

use crate::buffers::{Output, read, read_optional, require_size};
use crate::control::Watch;
use crate::limits::{PursuitLimits, configured, given};
use crate::outcome::{PURSUIT_OK, fenced, image_ending};
use crate::recon::PursuitShape;

/// The loss for Gaussian noise.
pub const PURSUIT_SQUARES: i32 = 1;
/// That for counts.
pub const PURSUIT_POISSON: i32 = 2;
/// That for impulses.
pub const PURSUIT_ABSOLUTE: i32 = 3;

const LOSSES: [(i32, Loss); 3] =
    [(PURSUIT_SQUARES, Loss::Squares), (PURSUIT_POISSON, Loss::Poisson), (PURSUIT_ABSOLUTE, Loss::Absolute)];

/// A damaged picture, stack, signal or sinogram. Only `size`, `values` and `shape` are required: leave the rest zero.
#[repr(C)]
pub struct PursuitPicture {
    /// `sizeof(PursuitPicture)`.
    pub size: usize,
    /// The data. NaN is an unknown pixel.
    pub values: *const f32,
    /// Their shape, with any channels last.
    pub shape: PursuitShape,
    /// Whether the last axis holds channels.
    pub has_channels: bool,
    /// The blur, about the index k / 2 on each axis, or null. It is scaled to sum to 1.
    pub psf: *const f64,
    /// Its shape.
    pub psf_shape: PursuitShape,
    /// For a sinogram of views x detectors, or a stack of them: each view's angle in degrees. Otherwise null.
    pub angles: *const f64,
    /// How many there are.
    pub views: usize,
    /// The distance between neighbours along each axis of space, or null.
    pub spacing: *const f64,
    /// `PURSUIT_SQUARES`, `PURSUIT_POISSON` or `PURSUIT_ABSOLUTE`. Default: from the data.
    pub loss: i32,
    /// The penalty's weight. Default: from the data.
    pub lambda: f64,
    /// A factor on that weight. Default: 1.
    pub strength: f64,
    /// Time, iterations and threads. A tolerance asks for a certificate.
    pub limits: PursuitLimits,
}

/// What a restoration has found. Set `size` before the call.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct PursuitFindings {
    /// `sizeof(PursuitFindings)`.
    pub size: usize,
    /// The loss. Passing it back with `lambda` repeats the run.
    pub loss: i32,
    /// The penalty's weight, with the strength in it.
    pub lambda: f64,
    /// The standard deviation of the noise.
    pub noise: f64,
    /// The residual over the noise.
    pub misfit: f64,
}

/// Does `work` on the restoration that a `picture` states.
///
/// # Safety
///
/// `picture` is null, or its arrays have the entries that its fields say.
unsafe fn with_restore<R>(
    picture: *const PursuitPicture,
    watch: &Watch,
    work: impl FnOnce(Restore) -> Result<R, Error>,
) -> Result<R, Error> {
    // SAFETY: the caller's promise.
    unsafe {
        require_size(picture, "the picture")?;
        let picture = &*picture;
        let (shape, psf_shape, pool) =
            (picture.shape.used("the picture")?, picture.psf_shape.used("the PSF")?, picture.limits.pool()?);
        let loss = given(picture.loss).map(|code| {
            LOSSES
                .iter()
                .find(|own| own.0 == code)
                .map(|own| own.1)
                .ok_or_else(|| Error::Invalid(format!("{code} is no loss")))
        });
        let restore = Restore::new(read(picture.values.cast(), picture.shape.len(), "the values")?, shape);
        work(configured!(
            restore.colour(picture.has_channels).on_progress(|done| watch.tell(done, f64::NAN)),
            picture.limits,
            pool,
            watch,
            psf: read_optional(picture.psf.cast(), picture.psf_shape.len(), "the PSF")?.map(|taps| Psf::new(taps, psf_shape)),
            angles: read_optional(picture.angles.cast(), picture.views, "the angles")?,
            spacing: read_optional(picture.spacing.cast(), shape.len().saturating_sub(picture.has_channels.into()).min(3), "the spacing")?,
            loss: loss.transpose()?,
            lambda: given(picture.lambda),
            strength: given(picture.strength),
        ))
    }
}

/// Writes the `shape` of the image that `pursuit_restore` would make. It is that of the data, but for a sinogram.
///
/// # Safety
///
/// The picture's arrays have the entries that its fields say.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_restore_shape(picture: *const PursuitPicture, shape: *mut PursuitShape) -> i32 {
    fenced(|watch| {
        let shape = Output::new(shape.cast(), 1, "shape")?;
        // SAFETY: the caller's promise.
        unsafe {
            shape.write(&[PursuitShape::of_image(&with_restore(picture, watch, |job| job.image_shape())?, usize::MAX)?])
        };
        Ok((PURSUIT_OK, String::new()))
    })
}

/// Deblurs, denoises and fills in a picture, or reconstructs it from a sinogram, and returns `PURSUIT_CONVERGED`, or
/// `PURSUIT_OK` under a tolerance. `findings` may be null.
///
/// # Safety
///
/// The picture's arrays have the entries that its fields say, and `image` has room for `capacity` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_restore(
    picture: *const PursuitPicture,
    image: *mut f32,
    capacity: usize,
    findings: *mut PursuitFindings,
) -> i32 {
    fenced(|watch| {
        let (image, out) =
            (Output::new(image.cast(), capacity, "the image")?, Output::optional(findings.cast(), 1, "the findings")?);
        let work = |job: Restore| PursuitShape::of_image(&job.image_shape()?, capacity).and_then(|_| job.solve());
        // SAFETY: the caller's promise, and the inputs are not read after the first write.
        unsafe {
            out.as_ref().map_or(Ok(()), |_| require_size(findings, "the findings"))?;
            let result = with_restore(picture, watch, work)?;
            let (size, loss) =
                (size_of::<PursuitFindings>(), LOSSES.iter().find(|own| own.1 == result.loss).map_or(0, |own| own.0));
            image.write(&result.image);
            out.inspect(|out| {
                out.write(&[PursuitFindings {
                    size,
                    loss,
                    lambda: result.lambda,
                    noise: result.noise,
                    misfit: result.misfit,
                }])
            });
            Ok(image_ending(result.status, result.fits, &result.notes))
        }
    })
}
