//! Operators that MPI ranks share.
