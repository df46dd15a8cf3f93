//! The liahfs engine: files as columnar blocks, filtered views, and adaptive indexes.

mod error;
pub mod report;

pub use error::{Error, Result};
