//! The analysis form.
