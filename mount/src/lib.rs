//! The FUSE adapter of liahfs: inodes, handles and errors as errno. No data logic.
