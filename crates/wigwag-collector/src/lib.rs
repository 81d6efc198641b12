//! An endpoint for the clients of Ning's event collector: events in URLs, Thrift, JSON and Smile.
//!
//! ```
//! use wigwag::Router;
//! use wigwag_collector::Collector;
//! use wigwag_ingest::Pipeline;
//!
//! # let pipeline = Pipeline::new(|_| async { Ok(()) });
//! let router = Router::new().mount(Collector::new(pipeline));
//! ```

mod annotation;
mod decoder;
mod event;
mod json;
mod number;
mod plugin;
mod smile;
mod thrift;
mod url;

pub use plugin::Collector;
