//! Vectors, reductions and the iterations that know nothing of any one problem.

pub(crate) mod cg;
pub(crate) mod circulant;
pub(crate) mod counter;
pub(crate) mod factors;
pub(crate) mod layout;
pub(crate) mod map;
pub(crate) mod probes;
pub(crate) mod real_filter;
pub(crate) mod reduce;
pub(crate) mod root;
pub(crate) mod slab_cosine;
pub(crate) mod slab_fourier;
pub(crate) mod staggered;
pub(crate) mod stall;
pub(crate) mod vector;

/// A borrowed operator of any kind.
pub(crate) type Operator<'a, T> = &'a (dyn pursuit_operators::LinearOperator<Scalar = T> + 'a);
