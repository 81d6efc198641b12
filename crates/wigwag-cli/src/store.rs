//! The store and the endpoints that fill it.

use std::path::PathBuf;

use anyhow::Context;
use wigwag::Router;
use wigwag_appinsights::AppInsights;
use wigwag_collector::Collector;
use wigwag_endless::Endless;
use wigwag_ingest::Pipeline;
use wigwag_store::Sqlite;

#[derive(clap::Args)]
pub(crate) struct Storage {
    /// The folder that holds the telemetry.
    #[arg(long, value_name = "DIR", default_value = "wigwag-data")]
    data: PathBuf,
}

impl Storage {
    pub(crate) fn open_for_writing(&self) -> anyhow::Result<Sqlite> {
        self.open(false)
    }

    pub(crate) fn open_for_reading(&self) -> anyhow::Result<Sqlite> {
        self.open(true)
    }

    fn open(&self, read_only: bool) -> anyhow::Result<Sqlite> {
        let store = Sqlite::builder(&self.data).read_only(read_only).open();
        store.with_context(|| format!("cannot open the data in {}", self.data.display()))
    }
}

pub(crate) fn routes(pipeline: &Pipeline) -> Router {
    Router::new()
        .mount(AppInsights::new(pipeline.clone()))
        .mount(Endless::new(pipeline.clone()))
        .mount(Collector::new(pipeline.clone()))
}
