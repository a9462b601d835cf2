//! Sparsifying transforms for the analysis form.
