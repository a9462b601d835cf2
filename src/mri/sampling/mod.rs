//! Sampling patterns.
