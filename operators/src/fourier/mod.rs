//! Fourier and cosine transforms on a grid.
