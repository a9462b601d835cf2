//! The Fourier transform at points off the grid.
