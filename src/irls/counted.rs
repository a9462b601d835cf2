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
    /// Sizes `scratch`. Selections may come in any order unless they are `ascending`.
    pub fn new(
        operator: Operator<'a, T>,
        capacity: usize,
        ascending: bool,
        scratch: &'a mut Vec<T>,
        spread: &'a mut Vec<T>,
    ) -> Result<Self, Error> {
        let (columns, scratch_len) = match operator.active_columns(capacity) {
            Some(columns) if ascending => (columns, operator.scratch_len()),
            Some(columns) => {
                let (order, sorted, values) =
                    (Vec::with_capacity(capacity), Vec::with_capacity(capacity), Vec::with_capacity(2 * capacity));
                (Box::new(Sorted { columns, order, sorted, values }) as _, operator.scratch_len())
            }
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
        if operator.active_columns(0).is_some() {
            let sorting = if ascending { 0 } else { 2 * capacity * (size_of::<usize>() + size_of::<T>()) };
            return sorting as f64
                + operator.scratch_len() as f64 * size_of::<T>() as f64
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

/// Products on a selection in any order, by way of the ascending one that operators take.
struct Sorted<'a, T> {
    columns: Box<dyn ActiveColumns<T> + 'a>,
    /// The places in the selection of its columns in ascending order, and those columns.
    order: Vec<usize>,
    sorted: Vec<usize>,
    /// An input and an output in that order.
    values: Vec<T>,
}

impl<T: Scalar> Sorted<'_, T> {
    /// Runs `product` on `input` and `output`, either of which may be empty, in ascending order.
    fn with(&mut self, input: &[T], output: &mut [T], product: impl FnOnce(&mut dyn ActiveColumns<T>, &[T], &mut [T])) {
        let (from, to) = self.values.split_at_mut(self.order.len());
        from.iter_mut().zip(&self.order).take(input.len()).for_each(|(value, &place)| *value = input[place]);
        product(&mut *self.columns, from, to);
        to.iter().zip(&self.order).take(output.len()).for_each(|(&value, &place)| output[place] = value);
    }
}

impl<T: Scalar> ActiveColumns<T> for Sorted<'_, T> {
    fn select(&mut self, columns: &[usize]) {
        self.order.splice(.., 0..columns.len());
        self.order.sort_unstable_by_key(|&place| columns[place]);
        self.sorted.splice(.., self.order.iter().map(|&place| columns[place]));
        self.values.resize(2 * columns.len(), T::ZERO);
        self.columns.select(&self.sorted);
    }

    fn apply(&mut self, v: &[T], y: &mut [T], scratch: &mut [T]) {
        self.with(v, &mut [], |columns, v, _| columns.apply(v, y, scratch));
    }

    fn adjoint(&mut self, y: &[T], v: &mut [T], scratch: &mut [T]) {
        self.with(&[], v, |columns, _, v| columns.adjoint(y, v, scratch));
    }

    fn normal(&mut self, v: &[T], out: &mut [T], rows: &mut [T], scratch: &mut [T]) {
        self.with(v, out, |columns, v, out| columns.normal(v, out, rows, scratch));
    }

    fn adjoint_all(&mut self, y: &[T], x: &mut [T], scratch: &mut [T]) {
        self.columns.adjoint_all(y, x, scratch);
    }

    fn set_accuracy(&mut self, accuracy: Accuracy) {
        self.columns.set_accuracy(accuracy);
    }
}
