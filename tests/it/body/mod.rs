//! Request bodies and their framing.

mod chunked;
mod fairness;
mod file;
