//! The FUSE adapter of liahfs: inodes, handles and errors as errno. No data logic.

mod adapter;
mod client;
mod control;
mod dispatch;
mod handles;
mod inode;
mod listing;
mod measures;
mod mounts;
mod open;
mod protocol;
mod replies;
mod session;
mod store;
mod tree;
mod xattrs;

pub use client::Client;
pub use protocol::Request;
pub use session::{Access, Session};
pub use store::Store;
