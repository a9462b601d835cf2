//! `pursuit_recon`.

use std::ffi::{CStr, c_char, c_void};
use std::ops::ControlFlow;

use pursuit::mri::{Order, Recon, Tensor};
use pursuit::{Complex32, Error};

use crate::buffers::{Output, read, require_zeros};
use crate::control::Watch;
use crate::limits::{PursuitLimits, configured, given};
use crate::outcome::{PURSUIT_OK, fenced, image_ending};

/// The most axes of an array.
pub const PURSUIT_MAX_AXES: usize = 16;

/// The sizes of an array in C order: the last axis runs fastest.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct PursuitShape {
    /// How many of `sizes` are used.
    pub axes: usize,
    /// The size of each axis.
    pub sizes: [usize; PURSUIT_MAX_AXES],
}

/// An array of `PURSUIT_C32`, or none if `values` is null.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct PursuitArray {
    /// Its entries, which are not copied.
    pub values: *const c_void,
    /// Its shape.
    pub shape: PursuitShape,
}

/// A scan. Only the k-space is required: leave the rest zero.
#[repr(C)]
pub struct PursuitScan {
    /// Centred, and 0 where it was not sampled.
    pub kspace: PursuitArray,
    /// A letter for each axis, such as "cyx": x, y and z for k-space, c coil, s slice, t time, e echo. Default: inferred.
    pub axes: *const c_char,
    /// Coil maps. Default: estimated.
    pub maps: PursuitArray,
    /// Coordinates off the grid, in cycles per field of view: kx + i ky, or real parts along a first or last axis.
    pub trajectory: PursuitArray,
    /// The grid of a scan with a trajectory. Default: that of the maps, or what the trajectory implies.
    pub grid: PursuitShape,
    /// Samples of noise alone, to whiten the coils by.
    pub noise_scan: PursuitArray,
    /// The penalty's weight, in the data's units. Default: automatic.
    pub lambda: f64,
    /// Tolerance, time, iterations and threads.
    pub limits: PursuitLimits,
    /// Must be 0.
    pub reserved: [u64; 8],
}

impl PursuitShape {
    /// That of an image, for which the caller has room for `capacity` elements.
    pub(crate) fn of_image(sizes: &[usize], capacity: usize) -> Result<Self, Error> {
        let (mut shape, len) = (Self { axes: sizes.len(), ..Self::default() }, sizes.iter().product::<usize>());
        shape.sizes.iter_mut().zip(sizes).for_each(|(size, &own)| *size = own);
        shape.used("the image")?;
        let fault =
            || Error::Shape(format!("the image of {sizes:?} needs room for {len} elements, and has {capacity}"));
        (len <= capacity).then_some(shape).ok_or_else(fault)
    }

    /// The number of entries, or the largest number if that overflows.
    pub(crate) fn len(&self) -> usize {
        self.sizes.iter().take(self.axes).fold(1, |len, size| size.saturating_mul(len))
    }

    pub(crate) fn used(&self, name: &str) -> Result<&[usize], Error> {
        self.sizes.get(..self.axes).ok_or_else(|| Error::Shape(format!("{name} has more than {PURSUIT_MAX_AXES} axes")))
    }
}

impl PursuitArray {
    /// # Safety
    ///
    /// `values` is null or has the entries that the shape says.
    unsafe fn tensor(&self, name: &str) -> Result<Option<Tensor<'_, Complex32>>, Error> {
        if self.values.is_null() {
            return Ok(None);
        }
        let sizes = self.shape.used(name)?;
        // SAFETY: the caller's promise.
        let values = unsafe { read(self.values, self.shape.len(), name) }?;
        Tensor::new(values, sizes, Order::C).map(Some)
    }
}

/// Does `work` on the reconstruction that a `scan` states.
///
/// # Safety
///
/// `scan` is null, or its arrays have the entries that their shapes say.
unsafe fn with_recon<R>(
    scan: *const PursuitScan,
    watch: &Watch,
    work: impl FnOnce(Recon) -> Result<R, Error>,
) -> Result<R, Error> {
    // SAFETY: the caller's promise.
    unsafe {
        let scan = &read::<PursuitScan>(scan.cast(), 1, "the scan")?[0];
        require_zeros(&scan.reserved)?;
        let kspace = scan.kspace.tensor("the k-space")?.ok_or_else(|| Error::Invalid("the k-space is null".into()))?;
        let (axes, pool) =
            ((!scan.axes.is_null()).then(|| CStr::from_ptr(scan.axes).to_string_lossy()), scan.limits.pool()?);
        let recon = Recon::new(kspace).on_progress(|done, frames, _| {
            watch.tell(done as f64 / frames as f64, f64::NAN);
            ControlFlow::Continue(())
        });
        work(configured!(
            recon,
            scan.limits,
            pool,
            watch,
            axes: axes.as_deref(),
            maps: scan.maps.tensor("the maps")?,
            trajectory: scan.trajectory.tensor("the trajectory")?,
            shape: given(scan.grid.used("the grid")?),
            noise_scan: scan.noise_scan.tensor("the noise scan")?,
            lambda: given(scan.lambda),
        ))
    }
}

/// Writes the `shape` of the image that `pursuit_recon` would make, without making it.
///
/// # Safety
///
/// The scan's arrays have the entries that their shapes say.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_recon_shape(scan: *const PursuitScan, shape: *mut PursuitShape) -> i32 {
    fenced(|watch| {
        let shape = Output::new(shape.cast(), 1, "shape")?;
        // SAFETY: the caller's promise.
        unsafe {
            shape.write(&[PursuitShape::of_image(&with_recon(scan, watch, |recon| recon.image_shape())?, usize::MAX)?])
        };
        Ok((PURSUIT_OK, String::new()))
    })
}

/// Reconstructs an image of `PURSUIT_C32`, which has the k-space's axes less the coils, and returns `PURSUIT_CONVERGED`.
/// `shape` gets its shape, unless it is null. A `capacity` that is too small is refused before the work.
///
/// # Safety
///
/// The scan's arrays have the entries that their shapes say, and `image` has room for `capacity` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pursuit_recon(
    scan: *const PursuitScan,
    image: *mut c_void,
    capacity: usize,
    shape: *mut PursuitShape,
) -> i32 {
    fenced(|watch| {
        let (image, shape) = (Output::new(image, capacity, "the image")?, Output::optional(shape.cast(), 1, "shape")?);
        let work = |recon: Recon| Ok((PursuitShape::of_image(&recon.image_shape()?, capacity)?, recon.solve()?));
        // SAFETY: the caller's promise, and the inputs are not read after the first write.
        unsafe {
            let (found, result) = with_recon(scan, watch, work)?;
            image.write(&result.image);
            shape.inspect(|shape| shape.write(&[found]));
            Ok(image_ending(result.status, result.fits, &result.notes))
        }
    })
}
