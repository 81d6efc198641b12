//! The wire formats and state machines that Wigwag's server and Rust client share.
//!
//! Nothing here does I/O or reads a clock: bytes and time go in, bytes and deadlines come out.
//! Applications use the `wigwag` and `wigwag-client` crates, which re-export what they need.

pub mod close;
pub mod frame;
#[cfg(feature = "hub")]
pub mod hub;
pub mod link;
mod message;
pub mod negotiate;
pub mod sse;
mod transport;

pub use message::{Format, Message};
pub use transport::Transport;
