//! Parquet in and out: encode, render, scan, sort. One reader serves blocks and replicas.
//!
//! The parquet crate writes the container. The pages are packed and unpacked here, because a view
//! needs single cells out of a page, and filters that run once for each word of a dictionary.

mod bits;
mod cells;
mod chunk;
mod container;
mod dealer;
mod digits;
mod directory;
mod encode;
mod form;
mod gathered;
mod notation;
mod page;
mod reader;
mod render;
mod scan;
mod sort;
mod texts;
mod words;

pub(crate) use dealer::lines;
pub(crate) use directory::Slot;
pub(crate) use encode::{Parsed, Summary};
pub(crate) use reader::{Block, Dictionaries, Held, Reader};
pub(crate) use render::Style;
pub(crate) use scan::{Hits, Test};
pub(crate) use sort::{Columns, Order, restore_block, write_replica};
