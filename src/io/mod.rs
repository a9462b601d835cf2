//! Reading and writing arrays, one format a file.
