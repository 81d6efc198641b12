//! Telemetry stores for Wigwag: sinks that can be queried.
//!
//! ```no_run
//! use wigwag_ingest::Pipeline;
//! use wigwag_store::{Query, Sqlite, Store};
//!
//! # async fn run() -> Result<(), wigwag_store::Error> {
//! let store = Sqlite::open("wigwag-data")?;
//! let pipeline = Pipeline::new(store.clone());
//!
//! let failures = Query::new().kind("exception").newest_first();
//! for record in store.query(&failures).await?.records() {
//!     println!("{} {}", record.time(), record.name());
//! }
//! # Ok(())
//! # }
//! ```

mod error;
mod query;
mod retention;
mod sqlite;
mod text;

pub use error::Error;
pub use query::{Page, Query};
pub use retention::Retention;
pub use sqlite::{Sqlite, SqliteBuilder};
use wigwag_ingest::Sink;

/// A [`Sink`] that gives its records back. Only this crate implements it, so that it can grow.
pub trait Store: Sink + sealed::Sealed {
    /// One page of the records that match, in the order of their ids.
    fn query(&self, query: &Query) -> impl Future<Output = Result<Page, Error>> + Send;
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for crate::Sqlite {}
}
