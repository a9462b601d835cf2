//! The caller's memory, as slices.

use std::ffi::c_void;

use pursuit::Error;

fn check<T>(start: *const c_void, len: usize, name: &str) -> Result<(), Error> {
    let fault = match len.checked_mul(size_of::<T>()).filter(|&bytes| isize::try_from(bytes).is_ok()) {
        _ if start.is_null() => "is null",
        _ if !start.cast::<T>().is_aligned() => "is not aligned for its type",
        None => "would be larger than memory",
        Some(_) => return Ok(()),
    };
    Err(Error::Invalid(format!("{name} {fault}")))
}

/// # Safety
///
/// Unless it is null, `start` points to `len` values that stay unchanged for `'a`.
pub(crate) unsafe fn read<'a, T>(start: *const c_void, len: usize, name: &str) -> Result<&'a [T], Error> {
    // SAFETY: the pointer is aligned and not null, and the caller promises the rest.
    check::<T>(start, len, name).map(|()| unsafe { std::slice::from_raw_parts(start.cast(), len) })
}

/// [`read`], with `None` for null.
///
/// # Safety
///
/// As for [`read`].
pub(crate) unsafe fn read_optional<'a, T>(
    start: *const c_void,
    len: usize,
    name: &str,
) -> Result<Option<&'a [T]>, Error> {
    // SAFETY: the caller's promise.
    (!start.is_null()).then(|| unsafe { read(start, len, name) }).transpose()
}

/// Room that is checked before the work and written after it. It may be uninitialised, and may be an input too.
pub(crate) struct Output<T>(*mut T, usize);

impl<T: Copy> Output<T> {
    pub fn new(start: *mut c_void, len: usize, name: &str) -> Result<Self, Error> {
        check::<T>(start, len, name).map(|()| Self(start.cast(), len))
    }

    /// `None` for null.
    pub fn optional(start: *mut c_void, len: usize, name: &str) -> Result<Option<Self>, Error> {
        (!start.is_null()).then(|| Self::new(start, len, name)).transpose()
    }

    /// # Safety
    ///
    /// The room is writable, and no slice of it is used afterwards.
    pub unsafe fn write(&self, values: &[T]) {
        // SAFETY: the caller's promise. `values` are the library's own, so they do not overlap it.
        unsafe { self.0.copy_from_nonoverlapping(values.as_ptr(), values.len().min(self.1)) }
    }
}

/// Refuses options whose `reserved` fields, which a later version may give a meaning, are not 0.
pub(crate) fn require_zeros(reserved: &[u64]) -> Result<(), Error> {
    match reserved.iter().all(|&field| field == 0) {
        true => Ok(()),
        false => Err(Error::Invalid("the reserved fields must be 0: start from a struct that is all zero".into())),
    }
}

/// Refuses a struct whose first field, its size, is not that of this version.
///
/// # Safety
///
/// `given` is null, or points to at least a size.
pub(crate) unsafe fn require_size<S>(given: *const S, name: &str) -> Result<(), Error> {
    // SAFETY: the caller's promise.
    match unsafe { read::<usize>(given.cast(), 1, name) }?[0] {
        size if size == size_of::<S>() => Ok(()),
        size if size > size_of::<S>() => {
            Err(Error::Invalid(format!("{name} is from a later version than this library")))
        }
        size => Err(Error::Invalid(format!("the size of {name} is {size}: set it to the sizeof its struct"))),
    }
}
