//! `pursuit_recon`.

use std::ffi::{CStr, c_char, c_void};

use pursuit::mri::{Order, Recon, Tensor};
use pursuit::{Complex32, Error};

use crate::buffers::{Output, read, require_zeros};
use crate::limits::{PursuitLimits, configured, given};
use crate::outcome::{PURSUIT_DOES_NOT_FIT, code_of, fenced};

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
    fn used(&self, name: &str) -> Result<&[usize], Error> {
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
        let values = unsafe { read(self.values, sizes.iter().fold(1, |len, size| size.saturating_mul(len)), name) }?;
        Tensor::new(values, sizes, Order::C).map(Some)
    }
}

/// Reconstructs an image of `PURSUIT_C32`, which has the k-space's axes less the coils, and returns `PURSUIT_CONVERGED`.
/// `shape` gets its shape, unless it is null. If `capacity` is too small, the message says what is needed.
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
    fenced(|| {
        let (image, shape) = (Output::new(image, capacity, "the image")?, Output::optional(shape.cast(), 1, "shape")?);
        // SAFETY: each pointer is null or as the caller promises.
        let result = unsafe {
            let scan = &read::<PursuitScan>(scan.cast(), 1, "the scan")?[0];
            require_zeros(&scan.reserved)?;
            let kspace =
                scan.kspace.tensor("the k-space")?.ok_or_else(|| Error::Invalid("the k-space is null".into()))?;
            let (axes, pool) =
                ((!scan.axes.is_null()).then(|| CStr::from_ptr(scan.axes).to_string_lossy()), scan.limits.pool()?);
            configured!(
                Recon::new(kspace),
                scan.limits,
                pool,
                axes: axes.as_deref(),
                maps: scan.maps.tensor("the maps")?,
                trajectory: scan.trajectory.tensor("the trajectory")?,
                shape: given(scan.grid.used("the grid")?),
                noise_scan: scan.noise_scan.tensor("the noise scan")?,
                lambda: given(scan.lambda),
            )
            .solve()?
        };
        let mut found = PursuitShape { axes: result.shape.len(), ..PursuitShape::default() };
        found.sizes.iter_mut().zip(&result.shape).for_each(|(size, &own)| *size = own);
        if result.image.len() > capacity || found.axes > PURSUIT_MAX_AXES {
            let (len, shape) = (result.image.len(), &result.shape);
            return Err(Error::Shape(format!(
                "the image of {shape:?} needs room for {len} elements, and has {capacity}"
            )));
        }
        // SAFETY: the caller's promise, and the inputs are not read again.
        unsafe {
            image.write(&result.image);
            shape.inspect(|shape| shape.write(&[found]));
        }
        let code = if result.fits { code_of(result.status) } else { PURSUIT_DOES_NOT_FIT };
        Ok((code, [&[result.status.to_string()], &result.notes[..]].concat().join("\n")))
    })
}
