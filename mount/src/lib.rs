//! The FUSE adapter of liahfs: inodes, handles and errors as errno. No data logic.

mod adapter;
mod control;
mod dispatch;
mod handles;
mod inode;
mod measures;
pub mod protocol;
mod tree;

pub use adapter::Adapter;
