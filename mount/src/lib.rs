//! The FUSE adapter of liahfs: inodes, handles and errors as errno. No data logic.

mod adapter;
mod client;
mod control;
mod dispatch;
mod handles;
mod inode;
mod measures;
mod mounts;
mod protocol;
mod session;
mod store;
mod tree;

pub use client::Client;
pub use protocol::Request;
pub use session::{Access, Session};
pub use store::Store;
