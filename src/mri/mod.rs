//! MRI reconstruction.
