//! The liahfs engine: files as columnar blocks, filtered views, and adaptive indexes.

mod error;
#[allow(dead_code, unused_imports)]
mod query;
pub mod report;
#[allow(dead_code, unused_imports)]
mod text;

pub use error::{Error, Result};
