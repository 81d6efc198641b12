//! The `/live` hub. It reads the store, so it also shows what other servers commit.

use std::time::Duration;

use futures::{Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;
use wigwag::Result;
use wigwag_hub::{HubBuilder, HubError, Value};
use wigwag_ingest::{Record, Timestamp};
use wigwag_store::{Bucket, Query};

use crate::filters::Filters;
use crate::store::AnyStore;

/// The most records in one update.
const PAGE: usize = 1000;
/// A feed that has caught up waits this long, so that a busy store costs it few queries.
const PACE: Duration = Duration::from_millis(200);

/// One item of the `Watch` stream.
#[derive(Deserialize, Serialize)]
pub(crate) struct Update<R = Record> {
    /// Oldest first.
    pub(crate) records: Vec<R>,
    /// How many matching records were left out before these.
    skipped: u64,
    /// The id up to which the store has been read.
    pub(crate) cursor: u64,
}

pub(crate) fn describe(
    hub: HubBuilder,
    store: AnyStore,
    stopping: CancellationToken,
) -> HubBuilder {
    let watch =
        move |filters: Option<serde_json::Value>, after: Option<u64>, most: Option<usize>| {
            let (store, stopping) = (store.clone(), stopping.clone());
            async move {
                let filters = filters.map(serde_json::from_value).transpose();
                let filters =
                    filters.map_err(|error| HubError::new(format!("Bad filters: {error}")))?;
                let newest = store.newest_id().await?;
                let feed = Feed {
                    store,
                    filters: filters.unwrap_or_default(),
                    // A cursor from the future is one from before the store was emptied.
                    cursor: after.map_or(newest, |after| after.min(newest)),
                    most: most.map(|most| most.min(PAGE)),
                    is_behind: true,
                };
                // It would otherwise hold up each shutdown for the hub's whole drain timeout.
                Ok(feed.into_stream().take_until(stopping.cancelled_owned()))
            }
        };
    hub.stateful_reconnect(true).stream("Watch", watch)
}

struct Feed {
    store: AnyStore,
    filters: Filters,
    cursor: u64,
    /// With this, an update has only the newest records. Without, none is ever skipped.
    most: Option<usize>,
    is_behind: bool,
}

impl Feed {
    fn into_stream(self) -> impl Stream<Item = Result<Value>> {
        let start = self.update(Vec::new(), 0);
        let rest = stream::try_unfold(self, |mut feed| async {
            Ok(Some((feed.next().await?, feed)))
        });
        let updates = stream::iter([Ok(start)]).chain(rest);
        // A record's data is JSON text, which only a `Value` turns into MessagePack.
        updates.map(|update: Result<Update>| {
            Ok(serde_json::from_slice(&serde_json::to_vec(&update?)?)?)
        })
    }

    async fn next(&mut self) -> Result<Update> {
        loop {
            if !std::mem::take(&mut self.is_behind) {
                tokio::time::sleep(PACE).await;
            }
            let newest = self.store.changed(self.cursor).await;
            let news = self
                .filters
                .to_query()
                .after(self.cursor)
                .before(newest + 1);
            self.cursor = newest;
            let update = match self.most {
                Some(most) => self.newest_of(news, most).await?,
                None => self.oldest_of(news).await?,
            };
            if !update.records.is_empty() {
                return Ok(update);
            }
        }
    }

    async fn oldest_of(&mut self, news: Query) -> Result<Update> {
        let page = self.store.query(&news.limit(PAGE)).await?;
        if let Some(last) = page.cursor() {
            (self.cursor, self.is_behind) = (last, true);
        }
        Ok(self.update(page.into_records(), 0))
    }

    async fn newest_of(&self, news: Query, most: usize) -> Result<Update> {
        let page = self
            .store
            .query(&news.clone().newest_first().limit(most))
            .await?;
        let skipped = match page.cursor() {
            Some(oldest) => self.count(news.before(oldest)).await?,
            None => 0,
        };
        Ok(self.update(page.into_records().into_iter().rev().collect(), skipped))
    }

    async fn count(&self, query: Query) -> Result<u64> {
        let query = query.until(self.filters.until().unwrap_or(Timestamp::MAX));
        let all_time = self.store.histogram(&query, Duration::MAX).await?;
        Ok(all_time.iter().map(Bucket::count).sum())
    }

    fn update(&self, records: Vec<Record>, skipped: u64) -> Update {
        Update {
            records,
            skipped,
            cursor: self.cursor,
        }
    }
}
