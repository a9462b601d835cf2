//! The caller's operator, with its products counted and timed.

use pursuit_operators::{Accuracy, ActiveColumns, Scalar};

use crate::Error;
use crate::numeric::Operator;
use crate::numeric::counter::Counter;
use crate::numeric::vector::fit;

/// An operator with its scratch, and with products on a selection of columns whether or not it
/// has its own.
pub(crate) struct Counted<'a, T> {
    pub operator: Operator<'a, T>,
    pub counter: Counter,
    pub accuracy: Accuracy,
    /// Whether the operator has reported a failure of one of these products, even one that was not used.
    pub has_failed: bool,
    columns: Box<dyn ActiveColumns<T> + 'a>,
    scratch: &'a mut [T],
}

impl<'a, T: Scalar> Counted<'a, T> {
    /// Sizes `scratch`. Unless selections are `ascending`, they go through whole products.
    pub fn new(
        operator: Operator<'a, T>,
        capacity: usize,
        ascending: bool,
        scratch: &'a mut Vec<T>,
        spread: &'a mut Vec<T>,
    ) -> Result<Self, Error> {
        let (columns, scratch_len) = match ascending.then(|| operator.active_columns(capacity)).flatten() {
            Some(columns) => (columns, operator.scratch_len()),
            None => {
                let (input, output) = fit(spread, 2 * operator.cols())?.split_at_mut(operator.cols());
                crate::numeric::vector::clear(input);
                let columns = Spread { operator, selection: Vec::with_capacity(capacity), input, output };
                (Box::new(columns) as Box<dyn ActiveColumns<T>>, whole_scratch_len(operator))
            }
        };
        Ok(Self {
            operator,
            counter: Counter::default(),
            accuracy: Accuracy::Full,
            has_failed: false,
            columns,
            scratch: fit(scratch, scratch_len)?,
        })
    }

    /// The bytes that `new` allocates.
    pub fn bytes(operator: Operator<T>, capacity: usize, ascending: bool) -> f64 {
        // An empty selection costs next to nothing, and shows whether the operator has the hook.
        if ascending && operator.active_columns(0).is_some() {
            return operator.scratch_len() as f64 * size_of::<T>() as f64
                + operator.active_columns_bytes(capacity) as f64;
        }
        let elements = 2.0 * operator.cols() as f64 + whole_scratch_len(operator) as f64;
        elements * size_of::<T>() as f64 + (capacity * size_of::<usize>()) as f64
    }

    /// A product that has failed is NaN throughout.
    fn watch(&mut self, product: &[T]) {
        self.has_failed |=
            product.first().is_some_and(|entry| !entry.all_finite()) && self.operator.failure().is_some();
    }

    /// y = Ax, at full accuracy.
    pub fn apply(&mut self, x: &[T], y: &mut [T]) {
        self.counter.count(1, || self.operator.apply(x, y, self.scratch));
        self.watch(y);
    }

    /// x = A*y, at full accuracy.
    pub fn adjoint(&mut self, y: &[T], x: &mut [T]) {
        self.counter.count(1, || self.operator.adjoint(y, x, self.scratch));
        self.watch(x);
    }

    /// Sets the accuracy of the products below.
    pub fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.accuracy = accuracy;
        self.counter.count(0, || self.columns.set_accuracy(accuracy));
    }

    pub fn select(&mut self, columns: &[usize]) {
        self.counter.count(0, || self.columns.select(columns));
    }

    pub fn squared_norms(&mut self, norms: &mut [f64]) -> bool {
        self.counter.count(0, || self.columns.squared_norms(norms))
    }

    pub fn apply_selected(&mut self, v: &[T], y: &mut [T]) {
        self.counter.count(1, || self.columns.apply(v, y, self.scratch));
        self.watch(y);
    }

    pub fn adjoint_selected(&mut self, y: &[T], v: &mut [T]) {
        self.counter.count(1, || self.columns.adjoint(y, v, self.scratch));
        self.watch(v);
    }

    pub fn normal_selected(&mut self, v: &[T], out: &mut [T], rows: &mut [T]) {
        self.counter.count(2, || self.columns.normal(v, out, rows, self.scratch));
        self.watch(out);
    }

    pub fn adjoint_all(&mut self, y: &[T], x: &mut [T]) {
        self.counter.count(1, || self.columns.adjoint_all(y, x, self.scratch));
        self.watch(x);
    }
}

fn whole_scratch_len<T: Scalar>(operator: Operator<T>) -> usize {
    operator.scratch_len().max(operator.normal_scratch_len())
}

/// Products on a selection, by way of whole vectors.
struct Spread<'a, T> {
    operator: Operator<'a, T>,
    selection: Vec<usize>,
    /// Zero outside the selection.
    input: &'a mut [T],
    output: &'a mut [T],
}

impl<T: Scalar> Spread<'_, T> {
    fn scatter(&mut self, v: &[T]) {
        self.selection.iter().zip(v).for_each(|(&column, &value)| self.input[column] = value);
    }

    fn gather(&self, v: &mut [T]) {
        self.selection.iter().zip(v).for_each(|(&column, value)| *value = self.output[column]);
    }
}

impl<T: Scalar> ActiveColumns<T> for Spread<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.selection.drain(..).for_each(|column| self.input[column] = T::ZERO);
        self.selection.extend_from_slice(columns);
    }

    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.scatter(v);
        self.operator.apply(self.input, y, scratch);
    }

    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        self.operator.adjoint(y, self.output, scratch);
        self.gather(v);
    }

    fn normal(&mut self, v: &[T], out: &mut [T], _rows: &mut [T], scratch: &mut [T]) {
        self.scatter(v);
        self.operator.normal(self.input, self.output, scratch);
        self.gather(out);
    }

    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.operator.adjoint(y, x, scratch);
    }
}
