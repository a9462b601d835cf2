//! Building the library's operators from a name and arguments.

use std::any::Any;
use std::sync::Arc;

use numpy::PyArray1;
use pursuit::operators::sprs::{CompressedStorage, CsMatViewI};
use pursuit::operators::{
    self, Adjoint, Composition, Convolution, Dense, Diagonal, Fft, FnOperator, Gradient, Hessian, Nufft, Radon,
    RealSignal, Repeated, Restriction, Scaled, Sparse, Stack, SubsampledDct, SubsampledFft, SubsampledRealFft,
    UndecimatedWavelet, Wavelet, WaveletTransform,
};
use pursuit::{Complex, LinearOperator, Real};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::borrows::Borrows;
use crate::element::{Dtype, Element, Vector, for_dtype};
use crate::error::{raise, unknown};
use crate::pool;

pub type Shared<T> = Arc<dyn LinearOperator<Scalar = T> + Send>;
type Shape = Vec<usize>;

/// An operator of one element type.
#[pyclass(frozen, module = "pursuit._native")]
pub struct Native {
    /// A `Shared<T>` for the type that `dtype` names.
    operator: Box<dyn Any + Send + Sync>,
    pub dtype: Dtype,
    #[pyo3(get)]
    shape: (usize, usize),
    /// Keeps the arrays that `operator` borrows, directly or through its parts. It is dropped after it.
    arguments: Py<PyTuple>,
}

#[pymethods]
impl Native {
    #[new]
    #[pyo3(signature = (dtype, kind, *arguments))]
    fn new(dtype: &str, kind: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Self> {
        let dtype = Dtype::named(dtype)?;
        let _borrows = borrow_arrays(arguments, Borrows::default())?;
        Ok(match dtype {
            Dtype::Float32 => Self::holding(real::<f32>(kind, arguments)?, dtype, arguments),
            Dtype::Float64 => Self::holding(real::<f64>(kind, arguments)?, dtype, arguments),
            Dtype::Complex64 => Self::holding(complex::<f32>(kind, arguments)?, dtype, arguments),
            Dtype::Complex128 => Self::holding(complex::<f64>(kind, arguments)?, dtype, arguments),
        })
    }

    fn product<'py>(&self, vector: &Bound<'py, PyAny>, adjoint: bool) -> PyResult<Bound<'py, PyAny>> {
        let _borrows = self.borrow_arrays(vector.py())?;
        for_dtype!(self.dtype, product(self, vector, adjoint))
    }

    fn check_adjoint(&self, py: Python<'_>) -> PyResult<()> {
        let _borrows = self.borrow_arrays(py)?;
        for_dtype!(self.dtype, check_adjoint(self, py))
    }
}

impl Native {
    fn holding<T: Element>(operator: Shared<T>, dtype: Dtype, arguments: &Bound<'_, PyTuple>) -> Self {
        let shape = (operator.rows(), operator.cols());
        Self { operator: Box::new(operator), dtype, shape, arguments: arguments.clone().unbind() }
    }

    /// Hold these while the operator is in use. They keep other Rust extensions from writing to its arrays.
    pub fn borrow_arrays<'py>(&self, py: Python<'py>) -> PyResult<Borrows<'py>> {
        borrow_arrays(self.arguments.bind(py), Borrows::default())
    }

    /// The operator. A clone of it may be kept only together with a reference to `self`.
    pub fn typed<T: Element>(&self) -> PyResult<&Shared<T>> {
        self.operator.downcast_ref().ok_or_else(|| PyTypeError::new_err("the operators' element types differ"))
    }
}

/// Borrows the arrays among `arguments`, and those of the operators among them.
fn borrow_arrays<'py>(arguments: &Bound<'py, PyTuple>, mut borrows: Borrows<'py>) -> PyResult<Borrows<'py>> {
    for value in arguments {
        match value.cast::<Native>() {
            Ok(part) => borrows = borrow_arrays(part.get().arguments.bind(value.py()), borrows)?,
            Err(_) => borrows.add(&value)?,
        }
    }
    Ok(borrows)
}

fn product<'py, T: Element>(native: &Native, vector: &Bound<'py, PyAny>, adjoint: bool) -> PyResult<Bound<'py, PyAny>> {
    let (py, operator, vector) = (vector.py(), native.typed::<T>()?, vector.extract::<Vector<T>>()?);
    let input = vector.as_slice()?;
    let output =
        pool::run(py, 0, |_| if adjoint { operator.rmatvec(input) } else { operator.matvec(input) }.map_err(raise))?;
    Ok(PyArray1::from_vec(py, output).into_any())
}

fn check_adjoint<T: Element>(native: &Native, py: Python<'_>) -> PyResult<()> {
    let operator = native.typed::<T>()?;
    pool::run(py, 0, |_| operators::check_adjoint(&**operator).map_err(raise))
}

/// Runs a constructor without the GIL, since plans and checks take time and use threads.
fn build<A: LinearOperator + Send + 'static>(
    py: Python<'_>,
    constructor: impl FnOnce() -> Result<A, operators::Error> + Send,
) -> PyResult<Shared<A::Scalar>> {
    pool::run(py, 0, |_| Ok(Arc::new(constructor().map_err(raise)?) as Shared<A::Scalar>))
}

/// The operator in `arguments[index]`.
fn part<T: Element>(arguments: &Bound<'_, PyTuple>, index: usize) -> PyResult<Shared<T>> {
    Ok(arguments.get_item(index)?.cast::<Native>()?.get().typed()?.clone())
}

/// The entries of the array in `arguments[index]`, for the operator being built to borrow. A
/// matrix can take most of the memory, so it is not copied.
fn lend<T: numpy::Element>(arguments: &Bound<'_, PyTuple>, index: usize) -> PyResult<&'static [T]> {
    let array: Vector<T> = arguments.get_item(index)?.extract()?;
    // SAFETY: the `Native` being built owns `arguments`, and so the array, for longer than the operator,
    // and NumPy does not move the buffer of an array that is referred to. Each use holds `borrow_arrays`.
    Ok(unsafe { &*std::ptr::from_ref(array.as_slice()?) })
}

fn real<R: Real + Element>(kind: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Shared<R>>
where
    Complex<R>: Element,
{
    match kind {
        "radon" => {
            let (size, angles): (usize, Vec<f64>) = arguments.extract()?;
            build(arguments.py(), || Radon::<R>::new(size, &angles))
        }
        "real_signal" => Ok(Arc::new(RealSignal::new(part::<Complex<R>>(arguments, 0)?))),
        "subsampled_fft" => {
            let (shape, samples, centered): (Shape, Vector<usize>, bool) = arguments.extract()?;
            let samples = samples.as_slice()?;
            let constructor = if centered { SubsampledRealFft::<R>::centered } else { SubsampledRealFft::<R>::new };
            build(arguments.py(), || constructor(&shape, samples))
        }
        _ => any(kind, arguments),
    }
}

fn complex<R: Real>(kind: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Shared<Complex<R>>>
where
    Complex<R>: Element,
{
    let py = arguments.py();
    match kind {
        "fft" => {
            let (shape, axes, centered): (Shape, Shape, bool) = arguments.extract()?;
            build(py, || if centered { Fft::<R>::centered_along(&shape, &axes) } else { Fft::along(&shape, &axes) })
        }
        "subsampled_fft" => {
            let (shape, samples, centered): (Shape, Vector<usize>, bool) = arguments.extract()?;
            let samples = samples.as_slice()?;
            let constructor = if centered { SubsampledFft::<R>::centered } else { SubsampledFft::<R>::new };
            build(py, || constructor(&shape, samples))
        }
        "nufft" => {
            let (shape, points, tolerance): (Shape, Vector<f64>, f64) = arguments.extract()?;
            let points = points.as_slice()?;
            build(py, || Nufft::<R>::new(&shape, points, tolerance))
        }
        _ => any(kind, arguments),
    }
}

/// The operators that exist for every element type.
fn any<T: Element>(kind: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Shared<T>> {
    let py = arguments.py();
    match kind {
        "dense" => {
            let (_, (rows, cols), by_rows): (Bound<PyAny>, (usize, usize), bool) = arguments.extract()?;
            let entries = lend::<T>(arguments, 0)?;
            build(py, || {
                if by_rows { Dense::row_major(rows, cols, entries) } else { Dense::column_major(rows, cols, entries) }
            })
        }
        "sparse" => sparse(arguments),
        "diagonal" => {
            let entries = lend::<T>(arguments, 0)?;
            build(py, || Diagonal::new(entries))
        }
        "restriction" => {
            let (len, indices): (usize, Vector<usize>) = arguments.extract()?;
            let indices = indices.as_slice()?;
            build(py, || Restriction::<T>::new(len, indices))
        }
        "subsampled_dct" => {
            let (shape, samples): (Shape, Vector<usize>) = arguments.extract()?;
            let samples = samples.as_slice()?;
            build(py, || SubsampledDct::<T>::new(&shape, samples))
        }
        "wavelet" => {
            let (shape, name, levels): (Shape, String, usize) = arguments.extract()?;
            build(py, || WaveletTransform::<T>::new(&shape, name.parse::<Wavelet>()?, levels))
        }
        "undecimated_wavelet" => {
            let (shape, name, levels, falloff): (Shape, String, usize, Option<f64>) = arguments.extract()?;
            build(py, || {
                let frame = UndecimatedWavelet::<T>::new(&shape, name.parse::<Wavelet>()?, levels)?;
                if let Some(falloff) = falloff { frame.details(falloff) } else { Ok(frame) }
            })
        }
        "convolution" => {
            let (shape, kernel, widths, boundary): (Shape, Vector<T>, Shape, String) = arguments.extract()?;
            let kernel = kernel.as_slice()?;
            build(py, || Convolution::new(&shape, kernel, &widths, boundary.parse()?))
        }
        "gradient" => {
            let (shape,): (Shape,) = arguments.extract()?;
            build(py, || Gradient::<T>::new(&shape))
        }
        "hessian" => {
            let (shape,): (Shape,) = arguments.extract()?;
            build(py, || Hessian::<T>::new(&shape))
        }
        "python" => from_functions(arguments),
        _ => combination(kind, arguments),
    }
}

fn combination<T: Element>(kind: &str, arguments: &Bound<'_, PyTuple>) -> PyResult<Shared<T>> {
    let first = part::<T>(arguments, 0)?;
    let blocks = || (0..arguments.len()).map(|index| part::<T>(arguments, index)).collect::<PyResult<Vec<_>>>();
    Ok(match kind {
        "adjoint" => Arc::new(Adjoint::new(first)),
        "composition" => Arc::new(Composition::new(first, part::<T>(arguments, 1)?).map_err(raise)?),
        "scaled" => {
            let factor = T::from_parts(arguments.get_item(1)?.extract()?, arguments.get_item(2)?.extract()?);
            Arc::new(Scaled::new(first, factor).map_err(raise)?)
        }
        "repeated" => Arc::new(Repeated::new(first, arguments.get_item(1)?.extract()?).map_err(raise)?),
        "vstack" => Arc::new(Stack::vertical(blocks()?).map_err(raise)?),
        "hstack" => Arc::new(Stack::horizontal(blocks()?).map_err(raise)?),
        _ => return Err(unknown("operator", kind)),
    })
}

fn sparse<T: Element>(arguments: &Bound<'_, PyTuple>) -> PyResult<Shared<T>> {
    let (pointers, indices, values) = (lend::<usize>(arguments, 0)?, lend::<u32>(arguments, 1)?, lend(arguments, 2)?);
    let shape: (usize, usize) = arguments.get_item(3)?.extract()?;
    let storage = if arguments.get_item(4)?.is_truthy()? { CompressedStorage::CSR } else { CompressedStorage::CSC };
    build(arguments.py(), || {
        let view = match storage {
            CompressedStorage::CSR => CsMatViewI::try_new(shape, pointers, indices, values),
            CompressedStorage::CSC => CsMatViewI::try_new_csc(shape, pointers, indices, values),
        };
        let malformed = |cause| operators::Error::Invalid(format!("the sparse matrix is malformed: {cause}"));
        Sparse::<T>::borrowed(view.map_err(|(.., cause)| malformed(cause))?)
    })
}

fn from_functions<T: Element>(arguments: &Bound<'_, PyTuple>) -> PyResult<Shared<T>> {
    let ((rows, cols), apply, adjoint): ((usize, usize), Py<PyAny>, Py<PyAny>) = arguments.extract()?;
    Ok(Arc::new(FnOperator::new(rows, cols, calling::<T>(apply), calling::<T>(adjoint))))
}

/// A product by a Python function. That gets a copy of the input, since it may keep or overwrite it.
fn calling<T: Element>(function: Py<PyAny>) -> impl Fn(&[T], &mut [T]) + Send + Sync {
    let function = Arc::new(function);
    move |input, output| {
        let (function, input, len) = (Arc::clone(&function), input.to_vec(), output.len());
        let product = pool::ask(move |py| {
            let product: Vector<T> = function.bind(py).call1((PyArray1::from_vec(py, input),))?.extract()?;
            match product.as_slice()? {
                product if product.len() == len => Ok(product.to_vec()),
                product => Err(PyValueError::new_err(format!(
                    "the operator returned {} entries where its shape calls for {len}",
                    product.len()
                ))),
            }
        });
        match product {
            Some(product) => output.copy_from_slice(&product),
            None => output.fill(T::of(f64::NAN)),
        }
    }
}
